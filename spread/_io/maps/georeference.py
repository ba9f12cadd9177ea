"""The cells of a map file, which must be squares."""

from spread._errors import ModelError
from spread._model.sections.raster import SAME_PLACE


def square_side(width: float, height: float, shape: tuple[int, ...], name: str) -> float:
    if not width > 0 or abs(width - height) * max(shape) > SAME_PLACE * width:
        raise ModelError(f"{name}: its cells are {width:.9g} by {height:.9g}; resample it to squares (gdalwarp -tr)")
    return width
