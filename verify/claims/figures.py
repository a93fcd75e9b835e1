"""Compare the figures that a file states with those measured afresh."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from lmisyn.verify.documents.schema import Part

Closeness = Callable[[str, float, float], bool]


def agrees(stated: object, measured: object, close: Closeness, name: str = "") -> bool:
    """Whether two nests of figures match. Null, or a missing field, is whatever is not finite.

    ``close(name, stated, measured)`` decides for two finite numbers in the field ``name``.
    """
    stated, measured = _unpacked(stated), _unpacked(measured)
    if isinstance(stated, Mapping) and isinstance(measured, Mapping):
        return all(agrees(stated.get(k), measured.get(k), close, k) for k in {*stated, *measured})
    if isinstance(stated, list | tuple) and isinstance(measured, list | tuple):
        pairs = zip(stated, measured, strict=False)
        return len(stated) == len(measured) and all(agrees(a, b, close, name) for a, b in pairs)
    if isinstance(stated, float) and isinstance(measured, int | float):
        return bool(close(name, stated, measured))
    return stated == measured


def _unpacked(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.present() if isinstance(value, Part) else value
