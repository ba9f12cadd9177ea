"""Print a constraints file that holds each dependency of pyproject.toml at its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [requirement for listed in project["optional-dependencies"].values() for requirement in listed]
bounds = (re.fullmatch(r"([\w-]+)(?:\[.*\])?>=(.+)", requirement) for requirement in project["dependencies"] + extras)
print(*sorted({f"{bound[1]}=={bound[2]}" for bound in bounds if bound}), sep="\n")
