"""Reading TOML, and saying what is likely wrong with a line that it rejects."""

import re
import tomllib
from typing import Any

from spread._errors import ModelError
from spread._model.scenario import DEEPEST, TOO_DEEP

# Each pattern is matched against the parser's message, a newline and the offending line. The first match wins.
_COMMON_MISTAKES = {
    "[“”‘’]": "use straight quotation marks",
    r"\n.*\\": "write a path with / in place of \\",
    r"=\s*-?\d+,\d+\s*(#|$)": "write a decimal point, not a comma",
    r"^Cannot (declare|overwrite).*\n\s*\[": "each [table] is headed once, so put its keys together",
    "^Cannot overwrite|^Duplicate": "give each key once",
    r"[=,\[]\s*-?(\.\d|\d+\.(?!\d))": "write a digit on each side of a decimal point, as 0.5",
    "^Unclosed array": "put a comma after each item of the list, and ] at its end",
    r"\n.*\{[^}]*$": "keep each { ... } on one line",
    r"^Unclosed inline table": "put a comma between the keys within { }",
    r"^Expected '='": "write name = value, with _ for any space in the name",
    r"^Illegal character|^Unterminated": "close the quotation marks",
    r"=\s*[\d.]+\s*%": "write a share, as 0.3 for 30%",
    r"=\s*[\d.]+\s+[A-Za-z]": "write the number without its unit",
    r"[=,\[]\s*(?:[A-Za-z(]\w*+(?!\s*=)|[\d.]+\s*[-+*/^])": "put a name or a formula in quotation marks",
}
# The parser's time and memory grow as the square of the number of parts in a key like a.b.c.
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[{{,])[ \t\[]*+(?:{_KEY_PART}){{{DEEPEST}}}", re.MULTILINE)


def parse_toml(text: str) -> dict[str, Any]:
    # Text that was pasted from a page or a word processor has spaces that only look like spaces.
    text = re.sub("[\u00a0\u2009\u202f\u3000]", " ", text)
    if _DEEP_KEY.search(text):
        raise ModelError(TOO_DEEP)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ModelError(TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1][:1000] if at else ""
        mends = [mend for sign, mend in _COMMON_MISTAKES.items() if re.search(sign, f"{error}\n{line}")]
        raise ModelError("; ".join([f"not valid TOML: {error}", *mends[:1]])) from None
    except ValueError:  # Python's limit on the digits of a whole number
        raise ModelError("not valid TOML: a number has thousands of digits; write it as 1e20, say") from None
