"""The O(n) rotation that takes e_n to a unit axis μ.

For t ⟂ e_n, the plane rotation from e = ±e_n to μ takes t + c·e to

    t + (c − k)·μ − k·e,      k = μ·t / (1 + e·μ).

This is the rotation of Arun and Venkatapathi (arXiv:2101.00936). It is singular at μ = −e, so e is
e_n unless μ_n is below the seam.
"""

import jax.numpy as jnp
from jax import Array

from jaxcone._math.floats import divide
from jaxcone._vectors.space import Direction, Space, V, Vector, coordinates, is_last, times

# The seam is far enough from −1 to keep rounding small, and away from the axes that people type.
# A stored NumPyro guide's coordinates are in the frame that it sets, so it must not change.
_SEAM = -0.55


def _pole(axis: Direction[V]) -> tuple[Array, Array]:
    """The sign of e, and 1 + e·μ times the axis's length."""
    sign = jnp.where(axis.last < _SEAM * axis.length, -1, jnp.ones_like(axis.last))
    return sign, axis.length + sign * axis.last


def rotation_terms(
    axis: Direction[V], across: Array, overlap: Array, along: Array
) -> tuple[Array, Array]:
    """The multiples of the axis and of e_n that `rotate_parts` adds to across·tangent."""
    sign, denominator = _pole(axis)
    k = across * divide(overlap, denominator)
    return divide(along - k, axis.length), -sign * k


def rotate_parts(
    space: Space[V],
    axis: Direction[V],
    across: Array,
    tangent: Vector[V],
    overlap: Array,
    along: Array,
) -> Vector[V]:
    """The image of across·tangent + along·e, where tangent ⟂ e_n and overlap = tangent·axis."""
    of_axis, of_last = rotation_terms(axis, across, overlap, along)
    return space.combine(across, tangent, of_axis, axis, of_last)


def _tangent_part(x: Array, sign: Array) -> Array:
    """x without its last coordinate. Past the seam it has had the half turn from e_n to −e_n."""
    mirrored = (sign < 0)[..., None] & is_last(x, back=1)
    return jnp.where(is_last(x), 0, jnp.where(mirrored, -x, x))


def rotate_polar(space: Space, axis: Direction, x: Array, across: Array, along: Array) -> Array:
    """The image of across·x + along·e_n, where x's last coordinate is taken for 0."""
    tangent = _tangent_part(x, _pole(axis)[0])
    return coordinates(rotate_parts(space, axis, across, tangent, space.dot(tangent, axis), along))


def rotate(space: Space, x: Array, axis: Direction) -> Array:
    """The image of any vector x."""
    along = space.last(x)
    return rotate_polar(space, axis, x, jnp.ones_like(along), along)


def sign_of_first(dim: int, axis: Direction[V]) -> Array:
    """On the circle, the half turn past the seam reverses e_1."""
    return _pole(axis)[0] if dim == 2 else jnp.ones_like(axis.length)


def rotate_first(space: Space[V], axis: Direction[V], first: V, overlap: Array) -> V:
    """The image of e_1, given as `first` with its product with the axis. It takes no sum."""
    sign = sign_of_first(space.dim, axis)
    return coordinates(rotate_parts(space, axis, sign, first, overlap, jnp.zeros_like(sign)))


def first_tangent(space: Space, axis: Direction) -> Array:
    """The image of e_1, for rows."""
    first = is_last(axis.raw, back=space.dim - 1).astype(space.dtype)
    return rotate_first(space, axis, first, axis.guarded(axis.raw[..., 0]))


def rotate_back(x: Array, axis: Direction) -> Array:
    """The vector whose image is x, for x ⟂ μ."""
    sign, denominator = _pole(axis)
    return _tangent_part(x - times(divide(sign * x[..., -1], denominator), axis), sign)
