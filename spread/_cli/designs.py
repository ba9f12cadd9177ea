"""From `--over` to a design."""

from typing import Any

import numpy as np


def read_over(texts: tuple[str, ...]) -> Any:
    design = {}
    for text in texts:
        name, _, values = text.partition("=")
        if ":" in values:
            start, stop, step = map(float, values.split(":"))
            design[name] = np.arange(start, stop + step / 2, step)
        else:
            design[name] = np.array(values.split(","), float)
    return design or None
