"""One call to a function of a weighted set of points."""

import math

import numpy as np

from jaxcone._calls.arrays import Values, is_on_host, round_on_host
from jaxcone._calls.call import Call
from jaxcone._calls.given import Inputs
from jaxcone._calls.values import rescale_rows, row_peak, widened


class PointsCall(Call[*Inputs]):
    """Each set must have a point of some weight, and each such point a direction."""

    def _is_usable(self, peaks: np.ndarray) -> bool:
        return bool(((peaks >= np.finfo(self.working).tiny) & (peaks < math.inf)).all())

    def _check_host_values(self) -> None:
        super()._check_host_values()
        x, *given = (round_on_host(argument.value, self.working) for argument in self.arguments)
        if x.ndim < 2 or x.shape[-2] == 0:
            raise ValueError(
                f"{self.function}: `x` must have shape (..., count, dim), got {x.shape}."
            )
        weights = given[0] if given else np.ones(1, self.working)
        if given and weights.shape[-1:] != x.shape[-2:-1]:
            raise ValueError(
                f"{self.function}: `weights` must have one for each of the {x.shape[-2]} points on "
                f"its last axis, got shape {weights.shape}."
            )
        if is_on_host(weights):
            self._check_weighted(x, weights)
        for argument in self.arguments:
            if is_on_host(value := argument.value):
                argument.leaves = [rescale_rows(value, row_peak(widened(value)))]

    def _check_weighted(self, x: Values, weights: np.ndarray) -> None:
        if not self._is_usable(row_peak(widened(weights))):
            raise ValueError(
                f"{self.function}: `weights` must not all be 0, nor overflow, in {self.working}. "
                "If they are very small or very large, divide them by the largest."
            )
        if is_on_host(x) and not self._is_usable(np.where(weights == 0, 1, row_peak(widened(x)))):
            raise ValueError(
                f"{self.function}: `x` holds a zero vector, NaN, or a vector beyond the range of "
                f"{self.working}. Rescale it, drop it, or give it weight 0."
            )
