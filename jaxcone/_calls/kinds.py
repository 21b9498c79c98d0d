"""What each array argument may hold."""

import functools
import math
from dataclasses import dataclass, replace
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

Numbers = TypeVar("Numbers", np.ndarray, Array)

# float32 rounds π up, and by more than any other dtype.
LARGEST_ANGLE = float(np.float32(math.pi))
_TINY = float(np.finfo(np.float32).tiny)


@dataclass(frozen=True, eq=False)
class Kind:
    """The valid values of an argument."""

    requirement: str
    low: float = -math.inf
    high: float = math.inf
    finite: bool = False
    is_vector: bool = False
    is_pooled: bool = False  # it has an axis of points, which make one result between them
    shortest: int = 2  # the least length of a vector
    missing: int = 0  # how many coordinates short of `dim` a vector is
    is_dot_product: bool = False  # and so may have been rounded past its bounds
    is_angle: bool = False
    is_concentration: bool = False  # and so may be inf, and larger in float64
    on_log_scale: bool = False  # so that it must not underflow to 0

    @property
    def rank(self) -> int:
        """The number of trailing axes that are no part of the batch."""
        return self.is_vector + self.is_pooled

    @functools.cache  # noqa: B019 (kinds are constants)
    def rounded_to(self, dtype: np.dtype | None, working: np.dtype) -> "Kind":
        """The values that are valid in an argument of this dtype, for a computation in that."""
        if self.is_concentration and working == np.float64:
            return replace(self, requirement="from 0 to 1e100, or inf", high=1e100)
        if not self.is_dot_product:
            return self
        # A float64 may well have been summed in float32.
        is_half = dtype is not None and dtype.itemsize == 2
        slack = 4 * float(jnp.finfo(dtype).eps) if is_half else 2.0**-16
        return replace(self, low=self.low - slack, high=self.high + slack)

    def admits(self, x: Numbers) -> Numbers:
        """Elementwise, for NumPy and JAX numbers alike."""
        inside = (x >= self.low) & (x <= self.high)
        if self.is_concentration:
            return inside | (x == math.inf)
        return inside & (abs(x) < math.inf) if self.finite else inside


ANGLE = Kind("an angle in radians, from 0 to π", 0.0, LARGEST_ANGLE, is_angle=True)
INNER_ANGLE = replace(ANGLE)  # which is at most the argument after it
LOG_SCALE_ANGLE = replace(ANGLE, on_log_scale=True)
ACUTE_ANGLE = Kind(
    "an angle in radians, above 0 and at most π/2", _TINY, LARGEST_ANGLE / 2, is_angle=True
)
PROBABILITY = Kind("from 0 to 1", 0.0, 1.0)
LOG_PROBABILITY = Kind("a natural logarithm, at most 0", high=0.0, on_log_scale=True)
QUANTILE_LEVEL = replace(PROBABILITY, on_log_scale=True)
COSINE = Kind("a cosine, from -1 to 1", -1.0, 1.0, is_dot_product=True)
COSINE_DISTANCE = Kind("1 - cos θ, from 0 to 2", 0.0, 2.0, is_dot_product=True, on_log_scale=True)
MEAN_COSINE = Kind("from 0 to 1", 0.0, 1.0, is_dot_product=True)
NUMBER = Kind("a number")
LOG_SCALE_NUMBER = replace(NUMBER, on_log_scale=True)
POSITIVE = Kind("positive and finite", low=_TINY, finite=True)
CONCENTRATION = Kind(
    "from 0 to 1e30 (1e100 in float64), or inf", 0.0, float(np.float32(1e30)), is_concentration=True
)
WEIGHTS = Kind("finite and not negative", low=0.0, finite=True, is_pooled=True)
VECTOR = Kind("finite", finite=True, is_vector=True)
NATURAL = Kind("from -1e30 to 1e30", -CONCENTRATION.high, CONCENTRATION.high, is_vector=True)
POINTS = replace(VECTOR, is_pooled=True)
TANGENT = replace(VECTOR, shortest=1, missing=1)
CUBE_POINT = replace(QUANTILE_LEVEL, is_vector=True, shortest=1, missing=1)
DIRECTION = Kind("finite and not zero", is_vector=True)
TREE = replace(DIRECTION)  # a direction whose coordinates are a list of leaves
