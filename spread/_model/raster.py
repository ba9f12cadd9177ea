"""A map: one value a cell of the grid."""

from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from spread._model.section import Section, numbers


class Raster(Section):
    values: Annotated[np.ndarray, PlainValidator(numbers)]
