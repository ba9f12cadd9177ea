"""`[patches]`, `[migration]` and `[[pulses]]`."""

from spread._model.section import Section


class Patches(Section):
    pass


class Migration(Section):
    pass


class Pulse(Section):
    pass
