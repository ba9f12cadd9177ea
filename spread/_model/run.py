"""`[run]`: how long a simulation lasts, what it saves, and how it is stepped."""

from pydantic import Field

from spread._model.section import Section, Whole


class Run(Section):
    steps: Whole | None = Field(None, ge=0)
    duration: float | None = Field(None, ge=0)
    save_every: float | None = Field(None, gt=0)
    method: str | None = None
    seed: Whole = Field(0, ge=0, lt=2**32)
    replicates: Whole | None = Field(None, ge=1)
