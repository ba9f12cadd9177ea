"""Faults that every set of a sweep shares are errors in the model, and are named before any work starts."""

from collections.abc import Iterator

import numpy as np

from spread._errors import ModelError
from spread._model.parameters import Scope
from spread._model.requirements import Requirement
from spread._model.section import POSITION_AND_TIME
from spread._study.study import Study


def first_set(study: Study) -> Scope:
    """The values of the design's first set, in NumPy, at the origin of space and time."""
    swept = {name: column[0] for name, column in study.design.columns.items()}
    return study.structure.scope(dict.fromkeys(POSITION_AND_TIME, np.float64(0)) | study.shared | swept, np)


def raise_shared_faults(study: Study, listed: Iterator[Requirement]) -> None:
    """Raise for the first unmet requirement that depends on no swept parameter."""
    for place, entries, value, met, rule in listed:
        if not np.all(met) and not study.is_swept(*entries):
            wrong = np.broadcast_to(value, np.shape(met))[~np.asarray(met)].flat[0]
            formula = f" ({entries[0].formula.text})" if len(entries) == 1 and entries[0].formula.names else ""
            raise ModelError(f"{place}: is {'NaN' if np.isnan(wrong) else format(wrong, 'g')}{formula}; it {rule}")
