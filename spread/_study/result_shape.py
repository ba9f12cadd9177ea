"""How a result is laid out, for its tables, files and figures."""

import json
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

LISTING_VERBS = ("equilibria", "branches")  # these give a list per set, padded with NaN


def swept_names(result: "xr.Dataset") -> list[str]:
    """The coordinates that hold swept parameters, even those that have been selected down to one value."""
    return [str(name) for name, coordinate in result.coords.items() if coordinate.attrs.get("swept")]


def set_dims(result: "xr.Dataset") -> tuple[str, ...]:
    """The dimensions along which parameter sets lie: none for a single run."""
    return tuple(map(str, result["status"].dims)) if "status" in result else ()


def listed_rows(result: "xr.Dataset", dims: tuple[str, ...]) -> "np.ndarray | None":
    """The flat indices along `dims` that are not padding, or None if there is no padding. An empty list keeps one."""
    if result.attrs.get("verb") not in LISTING_VERBS or dims == set_dims(result):
        return None
    for name in ("total", "threshold"):
        if name in result and result[name].dims == dims:
            is_listed = result[name].notnull().values
            is_listed[..., :1] = True
            return is_listed.ravel().nonzero()[0]
    return None


def runs_in_steps(result: "xr.Dataset") -> bool:
    """Whether its model is in discrete time."""
    return "lifecycle" in json.loads(result.attrs["scenario"])


def with_units(variable: "xr.DataArray") -> str:
    units = variable.attrs.get("units")
    return f"{variable.name} ({units})" if units and units != variable.name else str(variable.name)
