"""The labels and notes that `equilibria`, `threshold` and `branches` share."""

import numpy as np
import xarray as xr

from spread._model.structure import Structure
from spread._numerics.continuation.bifurcations import BifurcationKind
from spread._status import Status
from spread._steady import period_map
from spread._steady.system import Setup
from spread._study.study import Label
from spread._sweep.job import Arrays

_KIND_WORDS = np.array(["", *(kind.name.lower().replace("_", " ") for kind in BifurcationKind if kind)])


def state_label(structure: Structure, *dims: str, where: str = "") -> Label:
    patch = ("patch",) if structure.scenario.patches else ()
    moment = ", just after the pulse" if period_map.period_entries(structure) else ""
    return Label((*dims, "stage", *patch), "", f"density{where}{moment}")


def as_states(structure: Structure, flat: np.ndarray) -> np.ndarray:
    patches = structure.scenario.patches
    return flat.reshape(*flat.shape[:-1], len(structure.stages), patches.size) if patches else flat


def eigenvalue_label(setup: Setup, *dims: str) -> tuple[str, Label]:
    if setup.is_map:
        return "multiplier", Label(dims, "", "the multiplier of largest modulus: under 1 is stable")
    return "eigenvalue", Label(dims, "1/{time}", "the eigenvalue of largest real part: under 0 is stable")


def kind_label(*dims: str) -> Label:
    return Label(dims, "", ", ".join(_KIND_WORDS[1:-1]) + f" or {_KIND_WORDS[-1]}")


def kind_words(kinds: np.ndarray) -> np.ndarray:
    return _KIND_WORDS[kinds]


def with_notes(result: xr.Dataset, arrays: Arrays, advice: dict[Status, str], *others: str) -> xr.Dataset:
    """Say what this verb means by each status that it gave."""
    notes = [*(text for status, text in advice.items() if (result["status"] == status).any()), *others]
    if arrays["conserves"].any():
        notes.append("The model conserves a total, which is held at its initial value; stability is within it.")
    return result.assign_attrs(notes="\n".join(notes)) if notes else result
