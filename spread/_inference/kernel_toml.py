"""A kernel as sections of a scenario. Its numbers are parameters, so that they can be swept and bootstrapped."""

import json
from collections.abc import Mapping
from typing import Any

KERNEL_NAME = "dispersal"


def kernel_sections(name: str, family: str, values: Mapping[str, float], distances: Any = None) -> dict[str, Any]:
    """`distances` are the numbers that the kernel came from, or the file that holds them."""
    kernel = {"type": family} | {key: f"{name}_{key}" for key in values}
    sections: dict[str, Any] = {
        "parameters": {f"{name}_{key}": value for key, value in values.items()},
        "kernels": {name: kernel},
    }
    if distances is not None:
        sections["uncertainty"] = {name: (bootstrap := {"type": "bootstrap"})}
        (kernel if family == "empirical" else bootstrap)["distances"] = distances
    return sections


def as_toml(sections: Mapping[str, Any]) -> str:
    """The sections as TOML. Dotted headers, such as [kernels.dispersal], can be pasted beside a scenario's own."""
    tables = {"parameters": sections["parameters"]}
    for section in ("kernels", "uncertainty"):
        tables |= {f"{section}.{name}": keys for name, keys in sections.get(section, {}).items()}
    return "\n\n".join("\n".join([f"[{head}]", *_lines(keys)]) for head, keys in tables.items())


def _lines(keys: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {_text(value)}" for key, value in keys.items()]


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return _text(value["file"]) if len(value) == 1 else f"{{ {', '.join(_lines(value))} }}"
    return f"{value:.7g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
