"""A cone, as kernels receive it."""

from typing import NamedTuple

from jax import Array

from jaxcone._vectors.direction import Direction


class Angles(NamedTuple):
    """The angles from the axis that a cone spans: 0 ≤ lo ≤ hi ≤ π."""

    lo: Array
    hi: Array


class Cone(NamedTuple):
    axis: Direction
    angles: Angles
