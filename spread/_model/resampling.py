"""Bootstrap resamples that are identified by a number, so that a sweep can vary them as it does a parameter.

Draw i of resample k is values[hash(hash(k) + hash(i)) mod n], which is the same on any device.
"""

from typing import Any

import numpy as np

# float32 holds every whole number up to here.
MOST_RESAMPLES = 2**24


def _hashed(bits: Any) -> Any:
    """The last step of Appleby's MurmurHash3: each bit of the input flips about half of the output."""
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


def resampled(values: np.ndarray, number: Any, xp: Any) -> Any:
    """As many of `values` as there are, drawn with replacement. Resample 0 is `values` themselves."""
    number = xp.asarray(number)[..., None]
    positions = np.arange(len(values), dtype=np.uint32)
    drawn = _hashed(_hashed(number.astype(np.uint32)) + _hashed(positions)) % np.uint32(len(values))
    return xp.asarray(values, float)[xp.where(number >= 1, drawn, positions)]
