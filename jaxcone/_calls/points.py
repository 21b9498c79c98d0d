"""Checks of a weighted set of points, once they are in the dtype of the computation."""

import math
from typing import Any

import numpy as np

from jaxcone._calls.arrays import Values
from jaxcone._calls.values import extremes, is_concrete, row_peak


def _peak_if_weighted(x: Any, weights: Any) -> Any:
    return row_peak(x) + (weights[..., 0] == 0).astype(x.dtype)


def check_points(function: str, dtype: np.dtype, x: Values, weights: Values | None = None) -> None:
    """Each set has a point of some weight, and each such point has a direction."""
    if x.ndim < 2 or x.shape[-2] == 0:
        raise ValueError(f"{function}: `x` must have shape (..., count, dim), got {x.shape}.")
    if weights is None:
        weights = np.ones(1, dtype)
    elif weights.shape[-1:] != x.shape[-2:-1]:
        raise ValueError(
            f"{function}: `weights` must have one for each of the {x.shape[-2]} points on its "
            f"last axis, got shape {weights.shape}."
        )

    def is_usable(least: float, greatest: float) -> bool:
        return least >= float(np.finfo(dtype).tiny) and greatest < math.inf

    if not is_concrete(weights) or not weights.size:
        return
    if not is_usable(*extremes(row_peak, weights)):
        raise ValueError(
            f"{function}: `weights` must not all be 0, nor overflow, in {dtype}. "
            "If they are very small or very large, divide them by the largest."
        )
    if not is_concrete(x) or not x.size:
        return
    if not is_usable(*extremes(_peak_if_weighted, x, weights[..., None])):
        raise ValueError(
            f"{function}: `x` holds a zero vector, or one beyond the range of {dtype}. "
            "Rescale it, drop it, or give it weight 0."
        )
