"""ESRI ASCII grids: a few lines of keywords, then the cells from the north-west."""

import re
from pathlib import Path

import numpy as np

from spread._errors import ModelError
from spread._io.georeference import Frame, square_side
from spread._io.text import read_text

_KEYWORDS = "ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata_value|nodata"
_HEADER_LINE = re.compile(rf'[\s",;]*({_KEYWORDS})[ \t",;:=]+([^\s";]*[^\s",;])[ \t",;]*\n', re.IGNORECASE)
_FIRST_KEYWORD = re.compile(rf'^[ \t",;]*(?:{_KEYWORDS})\b', re.IGNORECASE | re.MULTILINE)
_NO_DATA_BY_DEFAULT = -9999.0


def read_esri_ascii(path: Path, encoding: str | None, required: bool) -> tuple[np.ndarray, Frame] | None:
    """The cells, north first, and where they lie. None if the file is something else and not `required` to be one."""
    text = read_text(path, encoding).replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
    first = _FIRST_KEYWORD.search(text, 0, 2000)
    header, position = {}, first.start() if first else 0
    while line := _HEADER_LINE.match(text, position):
        keyword = line[1].lower().replace("centre", "center").removesuffix("_value")
        header[keyword], position = _number(line[2], f"{path.name}, {line[1]}"), line.end()
    if not header and not required:
        return None

    def stated(*keywords: str) -> float:
        for keyword in keywords:
            if np.isfinite(header.get(keyword, np.nan)):
                return header[keyword]
        raise ModelError(f"{path.name}: an ESRI ASCII grid gives {keywords[0]} in its first lines, and this does not")

    shape = int(stated("nrows")), int(stated("ncols"))
    cell = square_side(stated("cellsize", "dx"), stated("cellsize", "dy"), shape, path.name)
    origin = [stated(f"{a}llcorner", f"{a}llcenter") + cell / 2 * (f"{a}llcorner" in header) for a in "xy"]
    cells = _cells(text[position:], shape, path.name)
    # Writers round the mark differently in the header and in the cells, when it is the largest float32.
    cells[np.isclose(cells, header.get("nodata", _NO_DATA_BY_DEFAULT), rtol=1e-6, atol=0)] = np.nan
    frame: Frame = {"origin": origin, "cell": cell}
    for projection in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if projection.is_file() and (crs := read_text(projection).strip()):
            frame["crs"] = crs
    return cells, frame


def _number(word: str, place: str) -> float:
    try:
        return np.nan if word.upper() == "NA" else float(word.replace(",", "."))
    except ValueError:
        raise ModelError(f"{place}: {word!r:.40} is not a number") from None


def _cells(body: str, shape: tuple[int, int], name: str) -> np.ndarray:
    """The count of cells tells decimal commas from commas between them."""
    body, count = re.sub(r'(?m)^[ \t]*#.*$|[";]', " ", body), shape[0] * shape[1]
    words = body.replace(", ", " ").replace(",\n", "\n").replace(",", ".").split()
    if len(words) != count and len(apart := body.replace(",", " ").split()) == count:
        words = apart
    if len(words) != count or min(shape) < 1:
        raise ModelError(f"{name}: nrows and ncols call for {shape[0]} by {shape[1]} values, and it has {len(words):,}")
    lengths = {len(line.split()) for line in body.splitlines()} - {0}
    if lengths == {shape[0]} and shape[0] != shape[1] and shape[1] % shape[0]:
        raise ModelError(
            f"{name}: its rows have {shape[0]} values, and ncols is {shape[1]}; are nrows and ncols swapped?"
        )
    try:
        return np.array(words, dtype=float).reshape(shape)
    except ValueError:
        places = (f"{name}, row {row + 1}, column {column + 1}" for row, column in np.ndindex(shape))
        return np.array(list(map(_number, words, places))).reshape(shape)
