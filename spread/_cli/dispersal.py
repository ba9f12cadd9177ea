"""`--kernel` and `--disperses`: dispersal for a projection matrix, with no scenario file."""

import re
from pathlib import Path
from typing import Any

import numpy as np

import spread
from spread._cli.file_options import DataFiles
from spread._errors import ModelError, unknown
from spread._inference.kernel_toml import KERNEL_NAME, kernel_sections
from spread._io.scenarios.references import read_distances
from spread._io.tables.units import length_unit
from spread._model.names import matching
from spread._numerics.kernels.catalogue import CATALOGUE

_FAMILIES = [family for family in CATALOGUE if family not in ("stay", "mixture")]


def with_dispersal(
    model: "spread.Model", kernel: str, arrows: tuple[str, ...], files: DataFiles, **columns: str | None
) -> "spread.Model":
    scenario, stages = model.to_dict(), model.stages
    lifecycle = scenario.get("lifecycle", {})
    if "matrix" not in lifecycle or scenario.get("kernels"):
        raise ModelError(
            "--kernel is for a matrix that has none; change a scenario's kernel in its file, or with --set"
        )
    if not arrows and len(stages) > 1:
        raise ModelError(
            f"--kernel: say which entries disperse, as --disperses '{stages[-1]}->*' (from->to), or '*->*' for all"
        )
    moves = [_transition(model, arrow) for arrow in arrows or ("*->*",)]
    transitions = [*lifecycle.get("transitions", ()), *moves]
    return model.replace(**_sections(model, kernel, files, columns), lifecycle={"transitions": transitions})


def _transition(model: "spread.Model", arrow: str) -> dict[str, Any]:
    ends = re.split(r"->|→", arrow)
    if len(ends) != 2:
        raise ModelError(f"--disperses {arrow}: expected 'FROM->TO' in quotes, with * for every stage")
    sources, targets = (_stages(end.strip(), model.stages, arrow) for end in ends)
    lifecycle = model._structure.scenario.lifecycle
    assert lifecycle is not None
    chosen = np.outer(np.isin(model.stages, targets), np.isin(model.stages, sources))
    declared = lifecycle.routes[0].declared
    if not (chosen & declared).any():
        mend = "it is written FROM->TO"
        if (chosen & declared.T).any():
            mend += ", and a column of the matrix is 'from'. If the file's rows are 'from', add --transpose"
        raise ModelError(f"--disperses {arrow}: the matrix is 0 there, so nothing would move; {mend}")
    return {"from": sources, "to": targets, "kernel": KERNEL_NAME}


def _stages(text: str, stages: tuple[str, ...], arrow: str) -> list[str]:
    if text == "*":
        return list(stages)
    names = [text] if matching(text, stages) else [name.strip() for name in text.split(",")]
    for name in names:
        if not matching(name, stages):
            raise ModelError(f"--disperses {arrow}: {unknown('stage', name, stages)}")
    return [str(matching(name, stages)) for name in names]


def _sections(model: "spread.Model", text: str, files: DataFiles, columns: dict[str, str | None]) -> dict[str, Any]:
    word, _, given = (part.strip() for part in text.partition(":"))
    family = matching(word, _FAMILIES)
    if family is None:
        raise ModelError(f"--kernel {text}: {unknown('kernel type', word, _FAMILIES)}")
    if "kernel" not in files.roles:
        return kernel_sections(KERNEL_NAME, family, _values(family, given, text))
    declared = model.to_dict().get("units", {}).get("distance", "")
    with files.reading("kernel"):
        distances = read_distances({"file": given, **files.keys("kernel"), **columns}, Path(), declared)
    values = {"resample": 0.0}
    if family != "empirical":
        estimates = spread.fit_kernels(distances.values, families=[family])["estimate"][0]
        values = {key: float(estimates.sel(parameter=key)) for key in CATALOGUE[family].keys}
    units = {"distance": declared or length_unit(distances.header)}
    return kernel_sections(KERNEL_NAME, family, values, distances.values) | {"units": units}


def _values(family: str, given: str, text: str) -> dict[str, float]:
    needed = CATALOGUE[family].keys
    forms = [f"{family}:{','.join(needed).upper()}"] * (family != "empirical") + [f"{family}:distances.csv"]
    has_extra_comma = re.search(r"\d,\d", given) and given.count(",") >= len(needed)
    hint = "; write a decimal point, not a comma" if has_extra_comma else ""
    complaint = ModelError(f"--kernel {text}: expected {' or '.join(forms)}{hint}")
    pairs = [word.rpartition("=") for word in re.split("[,:]", given)]
    try:
        values = {key.strip() or needed[at]: float(value) for at, (key, _, value) in enumerate(pairs)}
    except (ValueError, IndexError):
        raise complaint from None
    if family == "empirical" or len(values) < len(pairs) or values.keys() - {"drift"} != set(needed):
        raise complaint
    return values
