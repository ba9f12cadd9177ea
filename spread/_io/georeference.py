"""Where a map lies, and whether distances can be measured on it."""

import re
from typing import Any

from spread._errors import ModelError
from spread._io.text import notices
from spread._model.raster import SAME_PLACE

# `origin`, `cell` and `crs`, as far as they are known.
Frame = dict[str, Any]

LOCAL = "local"  # the `crs` of a map whose coordinates are plain distances, on no projection
_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048, "feet": 0.3048, "mi": 1609.344, "mile": 1609.344}
_SPELT_OUT = {"meter": "m", "metre": "m", "kilometer": "km", "kilometre": "km"}
_REPROJECT = "kernels need distances, so reproject it to a projected system such as UTM (gdalwarp -t_srs, or QGIS)"


def square_side(width: float, height: float, shape: tuple[int, ...], name: str) -> float:
    if not width > 0 or abs(width - height) * max(shape) > SAME_PLACE * width:
        raise ModelError(f"{name}: its cells are {width:.9g} by {height:.9g}; resample it to squares (gdalwarp -tr)")
    return width


def refuse_degrees(crs: str, name: str) -> None:
    if re.match(r"\s*(GEOGCS|GEOGCRS|EPSG:4326$|Projection\s+GEOGRAPHIC)", crs, re.IGNORECASE):
        raise ModelError(f"{name}: its coordinates are degrees; {_REPROJECT}")


def checked_frame(frame: Frame, shape: tuple[int, ...], distance: Any, name: str) -> Frame:
    """`frame` with its `crs` in a standard spelling. `distance` is the scenario's unit."""
    crs = frame.get("crs")
    rest = {key: value for key, value in frame.items() if key != "crs"}
    if crs is None and len(shape) == 2:
        _refuse_what_looks_like_degrees(frame, shape, name)
    if crs is None or crs == LOCAL:
        return rest
    crs, wkt = _spellings(crs, name)
    refuse_degrees(wkt, name)
    _require_same_unit(wkt, distance, name)
    if crs == "EPSG:3857":
        notices.warning(f"{name}: Web Mercator stretches distances away from the equator; prefer a system such as UTM")
    return rest | {"crs": crs}


def _spellings(crs: str, name: str) -> tuple[str, str]:
    """The shortest name of a coordinate system, and its well-known text. Without rasterio, both are as given."""
    refuse_degrees(crs, name)
    try:
        import rasterio
    except ImportError:
        return crs, crs
    try:
        with rasterio.Env():
            system = rasterio.CRS.from_user_input(crs)
            code = system.to_epsg(confidence_threshold=100)
            return f"EPSG:{code}" if code else system.to_wkt(), system.to_wkt()
    except ValueError:
        raise ModelError(
            f'{name}: the coordinate system {crs!r:.50} is not known; give crs, as "EPSG:32616" or "{LOCAL}"'
        ) from None


def _require_same_unit(wkt: str, distance: Any, name: str) -> None:
    units = re.findall(r'UNIT\["([^"]*)",\s*([0-9.eE+-]+)', wkt)
    word = str(distance).lower().removesuffix("s")
    metres = _METRES.get(_SPELT_OUT.get(word, word))
    if units and metres and abs(float(units[-1][1]) / metres - 1) > 1e-3:
        raise ModelError(
            f"{name}: its unit is the {units[-1][0].lower()}, and units.distance is {distance!r}; "
            "give the kernels and units.distance in the map's unit"
        )


def _refuse_what_looks_like_degrees(frame: Frame, shape: tuple[int, ...], name: str) -> None:
    """With no coordinate system, small cells at a possible longitude and latitude are the only sign."""
    match frame:
        case {"origin": [float(x) | int(x), float(y) | int(y)], "cell": cell} if cell < 1:
            east, north = x + cell * (shape[1] - 1), y + cell * (shape[0] - 1)
            on_the_globe = -180 <= x <= east <= 360 and -90 <= y <= north <= 90
            starts_at_zero_or_is_centred = max(abs(x), abs(y)) < cell or max(abs(x + east), abs(y + north)) < 2 * cell
            if on_the_globe and not starts_at_zero_or_is_centred:
                raise ModelError(
                    f"{name}: it names no coordinate system, and cells of {cell:g} at ({x:g}, {y:g}) look like "
                    f'degrees; {_REPROJECT}. If they are distances, add crs = "{LOCAL}"'
                )
