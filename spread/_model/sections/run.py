"""`[run]`: how long a simulation lasts, what it saves, and how it is stepped."""

from pydantic import Field, NonNegativeFloat

from spread._model.section import Section, Whole


class Run(Section):
    steps: Whole | None = Field(None, ge=0)
    duration: float | None = Field(None, ge=0)
    save_every: float | None = Field(None, gt=0)
    save_at: list[NonNegativeFloat] | None = Field(None, min_length=1)
    method: str | None = None
    seed: Whole = Field(0, ge=0, lt=2**32)
    replicates: Whole | None = Field(None, ge=1)
    # For [growth].
    rtol: float | None = Field(None, gt=0, lt=1)
    atol: float | None = Field(None, gt=0)
    dt: float | None = Field(None, gt=0)  # the step of a fixed-step method, and the longest of any other
    max_steps: Whole | None = Field(None, ge=1, lt=2**31)
    extinct_below: float | None = Field(None, ge=0)
