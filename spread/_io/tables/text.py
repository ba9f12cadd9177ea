"""Reading a text file, however it was encoded."""

import codecs
import re
import unicodedata
from os import PathLike
from pathlib import Path

from spread._errors import ModelError, notices

MOST_BYTES = 100_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 874, 932, 949, 950)]
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|\ufffd|[A-Za-z][¹³¿£¥¾¼¯][a-z]")
_INVISIBLE = re.compile("[\x00\x1a\u200b\ufeff]|\x1b\\[[0-9;]*m")  # the last is a terminal's colour code


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(most + 1)
    except FileNotFoundError:
        raise ModelError(f"{path}: no such file") from None
    except OSError as error:
        raise ModelError(f"{path}: cannot be read ({error.strerror})") from None
    if len(content) > most:
        raise ModelError(f"{path}: larger than the limit of {most / 1e6:g} MB; split it, or pass the data from Python")
    return content


def read_text(path: str | PathLike[str], encoding: str | None = None, most: int = MOST_BYTES) -> str:
    """The text of a file, with plain line ends, composed accents, and no code fence round it."""
    path = Path(path)
    return decode(read_bytes(path, most), path.name, encoding)


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    encoding = encoding or _unicode_form(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ModelError(f"{name}: unknown encoding {encoding!r}; give a name such as cp1252 or utf-8") from None
    except UnicodeError as error:
        if encoding:
            raise ModelError(f"{name}: not valid {encoding} ({error}); save it again as UTF-8") from None
        text = _from_code_page(content, name)
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:4096])) > 2:
        raise ModelError(f"{name}: this is not a text file; save it as CSV or .xlsx")
    text = _INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", re.sub(r"(?m)^```\w*[ \t]*$", "", text) if "```" in text else text)


def _unicode_form(content: bytes) -> str | None:
    """UTF-16 or UTF-32, by its byte-order mark, or without one by the zero bytes beside its digits and separators."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_code_page(content: bytes, name: str) -> str:
    """No file says which code page it is in. Numbers are alike in all of them; the guess for words is announced."""
    escaped = content.decode("utf-8", "surrogateescape")
    strays = len(_ESCAPED_BYTE.findall(escaped))
    text, page = content.decode("cp1252", "replace"), "cp1252"
    if len(re.findall("[^\x00-\x7f]", escaped)) >= 2 * strays:
        page = "UTF-8 with some cp1252"
        text = _ESCAPED_BYTE.sub(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), escaped)
    elif _NOT_WESTERN.search(text):
        from charset_normalizer import from_bytes

        worded = b"\n".join(line for line in content.splitlines() if not line.isascii())[:100_000]
        if best := from_bytes(worded, cp_isolation=[*_CODE_PAGES, "gb18030"]).best():
            text, page = content.decode(best.encoding, "replace"), best.encoding
    word = next((match[0] for match in re.finditer(r'[^\s,;"]+', text) if not match[0].isascii()), "")
    notices.warning(
        f"{name}: not UTF-8, so it was read as {page}; if {word[:30]!r} is wrong, give its encoding or save it as UTF-8"
    )
    return text
