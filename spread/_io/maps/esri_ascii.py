"""ESRI ASCII grids: a few lines of keywords, then the cells from the north-west."""

import re
from itertools import chain
from pathlib import Path

import numpy as np

from spread._errors import ModelError
from spread._io.inputs import note_input
from spread._io.maps.georeference import square_side
from spread._io.tables.text import notices, read_text
from spread._model.coordinate_systems import Frame
from spread._model.labelled_maps import is_marked

_KEYWORDS = "ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata_value|nodata"
_HEADER_LINE = re.compile(rf'[\s",;]*({_KEYWORDS})[ \t",;:=]+([^\s";]*[^\s",;])[ \t",;]*\n', re.IGNORECASE)
_FIRST_KEYWORD = re.compile(rf'^[ \t",;]*(?:{_KEYWORDS})\b', re.IGNORECASE | re.MULTILINE)
_NO_DATA_BY_DEFAULT = -9999.0
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def read_esri_ascii(
    path: Path, encoding: str | None, decimal: str | None, required: bool
) -> tuple[np.ndarray, Frame] | None:
    """The cells, north first, and where they lie. None if the file is something else and not `required` to be one."""
    text = read_text(path, encoding).replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
    first = _FIRST_KEYWORD.search(text, 0, 2000)
    words: dict[str, str] = {}
    position = first.start() if first else 0
    while line := _HEADER_LINE.match(text, position):
        keyword = line[1].lower().replace("centre", "center").removesuffix("_value")
        if words.setdefault(keyword, line[2]) != line[2]:
            raise ModelError(f"{path.name}: it gives {line[1]} twice, as {words[keyword]} and {line[2]}; keep one")
        position = line.end()
    if not words and not required:
        return None
    # The meaning of commas is known only once the cells are split. That needs only nrows and ncols, which are integers.
    sizes = words.keys() & {"nrows", "ncols"}
    header = {key: _number(_whole(words[key]), f"{path.name}, {key}") for key in sizes}

    def stated(*keywords: str) -> float:
        for keyword in keywords:
            if np.isfinite(header.get(keyword, np.nan)):
                return header[keyword]
        raise ModelError(f"{path.name}: an ESRI ASCII grid gives {keywords[0]} in its first lines, and this does not")

    shape = int(stated("nrows")), int(stated("ncols"))
    values = _split(text[position:], shape, path.name)
    comma = _meaning_of_commas(list(words.values()), values, decimal, path.name)
    header = {key: _number(word.replace(",", comma), f"{path.name}, {key}") for key, word in words.items()}
    cell = square_side(stated("cellsize", "dx"), stated("cellsize", "dy"), shape, path.name)
    origin = [stated(f"{a}llcorner", f"{a}llcenter") + cell / 2 * (f"{a}llcorner" in header) for a in "xy"]
    cells = _cells([word.replace(",", comma) for word in values], shape, path.name)
    cells[is_marked(cells, header.get("nodata", _NO_DATA_BY_DEFAULT))] = np.nan
    frame: Frame = {"origin": origin, "cell": cell}
    for projection in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if projection.is_file() and (crs := read_text(projection).strip()):
            note_input(projection)
            frame["crs"] = crs
    return cells, frame


def _whole(word: str) -> str:
    return word.replace(",", "" if _THOUSANDS.fullmatch(word) else ".")


def _number(word: str, place: str) -> float:
    try:
        return np.nan if word.upper() in ("NA", "NULL", "*") else float(word)
    except ValueError:
        raise ModelError(f"{place}: {word!r:.40} is not a number") from None


def _split(body: str, shape: tuple[int, int], name: str) -> list[str]:
    """The count of cells tells decimal commas from commas between them."""
    body, count = re.sub(r'(?m)^[ \t]*#.*$|[";]', " ", body), shape[0] * shape[1]
    words = body.replace(", ", " ").replace(",\n", "\n").split()
    if len(words) != count and len(apart := body.replace(",", " ").split()) == count:
        words = apart
    if len(words) != count or min(shape) < 1:
        raise ModelError(f"{name}: nrows and ncols call for {shape[0]} by {shape[1]} values, and it has {len(words):,}")
    lengths = {len(line.split()) for line in body.splitlines()} - {0}
    if lengths == {shape[0]} and shape[0] != shape[1] and shape[1] % shape[0]:
        raise ModelError(
            f"{name}: its rows have {shape[0]} values, and ncols is {shape[1]}; are nrows and ncols swapped?"
        )
    return words


def _meaning_of_commas(header: list[str], cells: list[str], decimal: str | None, name: str) -> str:
    """What stands for a comma within a number: a point, or nothing if it groups thousands."""
    with_commas = [word for word in chain(header, cells) if "," in word]
    if not with_commas:
        return "."
    fraction = next((word for word in with_commas if not _THOUSANDS.fullmatch(word)), None)
    pointed = next((word for word in cells if "." in word), None)
    if fraction and decimal == ".":
        raise ModelError(f'{name}: {fraction!r:.40} has a decimal comma, and decimal is "."')
    if pointed and (decimal == "," or (fraction and any("," in word for word in cells))):
        raise ModelError(f"{name}: it mixes {pointed!r:.40} with decimal commas; write all its numbers alike")
    if fraction or decimal:
        return "" if decimal == "." else "."
    comma = "" if pointed or any("." in word for word in header) else "."
    notices.warning(
        f"{name}: {with_commas[0]} was read as {with_commas[0].replace(',', comma)}; "
        'to settle it, give decimal = "." or "," beside file'
    )
    return comma


def _cells(words: list[str], shape: tuple[int, int], name: str) -> np.ndarray:
    try:
        return np.array(words, dtype=float).reshape(shape)
    except ValueError:
        places = (f"{name}, row {row + 1}, column {column + 1}" for row, column in np.ndindex(shape))
        return np.array(list(map(_number, words, places))).reshape(shape)
