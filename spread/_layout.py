"""Telling the dimensions of a result's sweep from those of one set."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


def swept_names(result: "xr.Dataset") -> list[str]:
    """The coordinates that hold swept parameters, even those that have been selected down to one value."""
    return [str(name) for name, coordinate in result.coords.items() if coordinate.attrs.get("swept")]


def set_dims(result: "xr.Dataset") -> tuple[str, ...]:
    """The dimensions along which parameter sets lie: none for a single run."""
    return tuple(map(str, result["status"].dims)) if "status" in result else ()


def with_units(variable: "xr.DataArray") -> str:
    units = variable.attrs.get("units")
    return f"{variable.name} ({units})" if units and units != variable.name else str(variable.name)
