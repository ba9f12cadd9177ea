"""Probability distributions of parameters."""

from spread._model.section import Section


class Distribution(Section):
    pass
