"""A cone, as kernels receive it."""

from typing import NamedTuple

from jax import Array

from jaxcone._math.floats import is_positive
from jaxcone._vectors.direction import Direction


class Angles(NamedTuple):
    """The angles from the axis that a cone spans: 0 ≤ lo ≤ hi ≤ π."""

    lo: Array
    hi: Array

    @property
    def have_width(self) -> Array:
        return is_positive(self.hi - self.lo)

    def contains(self, theta: Array) -> Array:
        return (self.lo <= theta) & (theta <= self.hi)


def optional_angles(inner_angle: Array | None, angle: Array | None) -> Angles | None:
    """The band of a kernel whose caller may have left it the whole sphere."""
    return None if inner_angle is None or angle is None else Angles(inner_angle, angle)


class Cone(NamedTuple):
    axis: Direction
    angles: Angles
