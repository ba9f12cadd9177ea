"""The attributes that say how a result was made, and what its variables and status codes mean."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from spread._errors import ModelError
from spread._files import RESULT_FORMAT
from spread._model.scenario import plain
from spread._status import Status
from spread._version import __version__


def provenance(
    verb: str, title: str, *, arguments: str, scenario: str = "", precision: str = "float64", device: str = "cpu"
) -> dict[str, Any]:
    """A result's attributes, in the order that files keep them. `arguments` and `scenario` are JSON."""
    return {
        "title": title,
        "verb": verb,
        "arguments": arguments,
        **({"scenario": scenario} if scenario else {}),
        "format": RESULT_FORMAT,
        "version": __version__,
        "precision": precision,
        "device": device,
    }


def status_flags() -> dict[str, Any]:
    """The attributes by which the CF conventions name each code of a `status` variable."""
    return {
        "flag_values": np.array(list(Status), dtype=np.int8),
        "flag_meanings": " ".join(status.name for status in Status),
    }


def variable(dims: Any, values: Any, description: str, units: str = "", *, detail: bool = False) -> xr.Variable:
    """A `detail` is saved and drawn, but not printed."""
    return xr.Variable(dims, values, {"long_name": description, "units": units} | ({"detail": 1} if detail else {}))


def status_variable(status: Status) -> xr.Variable:
    """The status of a fit, which is printed only if it is not OK."""
    labelled = variable((), np.int8(status), "whether the fit can be used; see spread.Status", detail=not status)
    labelled.attrs |= status_flags()
    return labelled


def attributes(verb: str, title: str, notes: list[str], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of a fit, which is one answer from data and not a sweep."""
    return provenance(verb, title, arguments=json.dumps(plain(arguments), default=str)) | {"notes": "\n".join(notes)}


def require_level(level: float) -> None:
    if isinstance(level, bool) or not isinstance(level, int | float) or not 0 < level < 1:
        raise ModelError(f"level: expected a share between 0 and 1, such as 0.95; not {level!r}")
