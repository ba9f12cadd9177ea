"""`[environment]`: parameters that change from step to step."""

from spread._model.section import Section


class Environment(Section):
    pass
