"""Published results, computed again through the public API. Run them with `python -m experiments`."""

import ast
import importlib
import io
import traceback
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path


def scripts_in(folder: Path, entry: str, wanted: Sequence[str]) -> list[str]:
    """The modules of `folder` that define the function `entry`: all of them, or those that are `wanted`."""
    found = [
        path.stem
        for path in sorted(folder.glob("[!_]*.py"))
        if any(getattr(node, "name", None) == entry for node in ast.parse(path.read_bytes()).body)
    ]
    for name in wanted:
        if name not in found:
            raise SystemExit(f"unknown name {name!r}; choose from {', '.join(found)}")
    return list(wanted) or found


def perform(name: str, folder: Path) -> tuple[str, bool]:
    """What the experiment printed, and whether it came to its end."""
    printed = io.StringIO()
    try:
        with redirect_stdout(printed):
            importlib.import_module(f"experiments.{name}").main(folder)
    except Exception:
        return printed.getvalue() + traceback.format_exc(), False
    return printed.getvalue(), True
