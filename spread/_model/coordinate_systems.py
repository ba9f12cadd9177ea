"""Whether distances can be measured on a map: its coordinate system and its unit."""

import re
from typing import Any

from spread._errors import ModelError, how_to_install, notices

# A map's georeference: those of `origin`, `cell` and `crs` that are known.
Frame = dict[str, Any]

LOCAL = "local"  # the `crs` of a map whose coordinates are plain distances, on no projection
REPROJECT = "kernels need distances, so reproject it to a projected system such as UTM (gdalwarp -t_srs, or QGIS)"

_METRES_PER_UNIT = {
    word: metres
    for words, metres in {
        "mm millimeter millimetre": 1e-3,
        "cm centimeter centimetre": 1e-2,
        "m meter metre": 1.0,
        "km kilometer kilometre": 1e3,
        "ft foot feet usft ftus footus ussurveyfoot ussurveyfeet internationalfoot internationalfeet": 0.3048,
        "yd yard": 0.9144,
        "mi mile": 1609.344,
    }.items()
    for word in words.split()
}
_HORIZONTAL = re.compile(r"\b(PROJCS|PROJ(ECTED)?CRS|GEOGCS|GEO(G|GRAPHIC|D|DETIC)CRS|LOCAL_CS|ENGCRS)\s*\[", re.I)
# Geographic systems that are recognised without rasterio: well-known text, an ArcInfo .prj, PROJ, and common codes.
_GEOGRAPHIC = re.compile(
    r"GEO[GD]\w*\s*\[|Projection\s+GEOGRAPHIC|.*\+proj=(longlat|latlong)|(OGC:)?CRS:?84$|WGS ?84$"
    r"|EPSG:(4326|4979|4269|4267|4258|4283|4617|4674|4167|4490|6318|7844)$",
    re.I,
)
_IN_METRES = re.compile(r"EPSG:(32[67]\d\d|269[01]\d|258[23]\d|3035|3577|3857|5070|27700)$", re.I)


def metres_in(unit: object) -> float | None:
    """The length of a unit of distance in metres, or None if the unit is not known."""
    word = re.sub(r"[\s_-]", "", str(unit).lower())
    return _METRES_PER_UNIT.get(word) or _METRES_PER_UNIT.get(word.removesuffix("s"))


def horizontal_part(crs: str) -> str:
    """A compound system without its vertical part, whose unit need not be that of x and y."""
    if codes := re.fullmatch(r"\s*(EPSG:\d+)\s*\+\s*(EPSG:)?\d+\s*", crs, re.I):
        return codes[1]
    if start := _HORIZONTAL.search(crs):
        depth = 0
        for token in re.compile(r'"[^"]*"|[][]').finditer(crs, start.start()):
            depth += {"[": 1, "]": -1}.get(token[0], 0)
            if depth == 0:
                return crs[start.start() : token.end()]
    return crs.strip()


def refuse_degrees(crs: str, name: str) -> None:
    if _GEOGRAPHIC.match(horizontal_part(crs)):
        raise ModelError(f"{name}: its coordinates are degrees; {REPROJECT}")


def spellings(crs: str, name: str) -> tuple[str, str]:
    """The shortest name of a system's horizontal part, and its well-known text. Without rasterio, both are as given."""
    crs = horizontal_part(crs)
    try:
        import rasterio
    except ImportError:
        return crs, crs
    try:
        with rasterio.Env():
            system = rasterio.CRS.from_user_input(crs)
            if (horizontal := horizontal_part(system.to_wkt())) != system.to_wkt():  # one code may name a compound
                system = rasterio.CRS.from_wkt(horizontal)
            code = system.to_epsg(confidence_threshold=100)
            return f"EPSG:{code}" if code else system.to_wkt(), system.to_wkt()
    except ValueError:
        if re.match(r"Projection\s", crs, re.I):  # an ArcInfo .prj, which still gives its unit
            return crs, crs
        raise ModelError(
            f'{name}: the coordinate system {crs!r:.50} is not known; give crs, as "EPSG:32616" or "{LOCAL}"'
        ) from None


def unit_of(crs: str) -> tuple[str, float] | None:
    """The name of the unit of x and y, and its length in metres. `crs` has no vertical part."""
    if units := list(re.finditer(r'UNIT\s*\[\s*"([^"]*)"\s*,\s*([0-9.eE+-]+)', crs, re.I)):
        # Version 2 of well-known text gives it with the axes, and version 1 last.
        axes = re.search(r"\bCS\s*\[", crs, re.I)
        unit = next((unit for unit in units if axes and unit.start() > axes.start()), units[-1])
        return unit[1].lower(), float(unit[2])
    if (word := re.search(r"(?:\+units=|^Units\s+)(\S+)", crs, re.I | re.M)) and (metres := metres_in(word[1])):
        return word[1].lower(), metres
    return ("metre", 1.0) if _IN_METRES.match(crs) else None


def is_same_length(one: float, other: float) -> bool:
    return abs(one / other - 1) <= 1e-3  # the US survey foot counts as a foot


def require_same_unit(unit: str, metres: float, distance: Any, name: str) -> None:
    if (declared := metres_in(distance)) and not is_same_length(metres, declared):
        raise ModelError(
            f"{name}: its unit is the {unit}, and units.distance is {distance!r}; "
            "give the kernels and units.distance in the map's unit"
        )


def checked_frame(frame: Frame, shape: tuple[int, ...], distance: Any, name: str) -> Frame:
    """`frame` with its `crs` in a standard spelling. `distance` is the scenario's unit."""
    crs = frame.get("crs")
    rest = {key: value for key, value in frame.items() if key != "crs"}
    if crs == LOCAL:
        return rest
    unit = None
    if crs is not None:
        refuse_degrees(crs, name)
        crs, wkt = spellings(crs, name)
        refuse_degrees(wkt, name)
        unit = unit_of(wkt)
    if unit:
        require_same_unit(*unit, distance, name)
    elif sign := sign_of_degrees(frame, shape):
        raise ModelError(f'{name}: {sign}; {REPROJECT}. If they are distances, add crs = "{LOCAL}"')
    elif crs is not None:
        notices.warning(f"{name}: the unit of {crs:.50} was not checked; for that, {how_to_install('gis')}")
    if crs == "EPSG:3857":
        notices.warning(f"{name}: Web Mercator stretches distances away from the equator; prefer a system such as UTM")
    return rest if crs is None else rest | {"crs": crs}


def sign_of_degrees(frame: Frame, shape: tuple[int, ...]) -> str | None:
    """A message if a map of unknown unit seems to be in degrees: small cells at a valid longitude and latitude."""
    match frame:
        case {"origin": [float(x) | int(x), float(y) | int(y)], "cell": cell} if cell < 1 and len(shape) == 2:
            east, north = x + cell * (shape[1] - 1), y + cell * (shape[0] - 1)
            on_the_globe = -180 <= x <= east <= 360 and -90 <= y <= north <= 90
            starts_at_zero_or_is_centred = max(abs(x), abs(y)) < cell or max(abs(x + east), abs(y + north)) < 2 * cell
            if on_the_globe and not starts_at_zero_or_is_centred:
                return f"it names no known coordinate system, and cells of {cell:g} at ({x:g}, {y:g}) look like degrees"
    return None
