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


def _pole(last: Array, length: Array | int) -> tuple[Array, Array]:
    """The sign of e, and 1 + e·μ times the length, for an axis with this last coordinate."""
    sign = jnp.where(last < _SEAM * length, -1, jnp.ones_like(last))
    return sign, length + sign * last


def rotate_parts(
    space: Space[V],
    axis: Direction[V],
    across: Array,
    tangent: Vector[V],
    overlap: Array,
    along: Array,
) -> Vector[V]:
    """The image of across·tangent + along·e, where tangent ⟂ e_n and overlap = tangent·axis."""
    sign, denominator = _pole(axis.last, axis.length)
    k = across * divide(overlap, denominator)
    return space.combine(across, tangent, divide(along - k, axis.length), axis, -sign * k)


def _tangent_part(x: Array, sign: Array) -> Array:
    """x without its last coordinate. Past the seam it has had the half turn from e_n to −e_n."""
    mirrored = (sign < 0)[..., None] & is_last(x, back=1)
    return jnp.where(is_last(x), 0, jnp.where(mirrored, -x, x))


def rotate_polar(space: Space, axis: Direction, x: Array, across: Array, along: Array) -> Array:
    """The image of across·x + along·e_n, where x's last coordinate is taken for 0."""
    tangent = _tangent_part(x, _pole(axis.last, axis.length)[0])
    return coordinates(rotate_parts(space, axis, across, tangent, space.dot(tangent, axis), along))


def rotate(space: Space, x: Array, axis: Direction) -> Array:
    """The image of any vector x."""
    along = space.last(x)
    return rotate_polar(space, axis, x, jnp.ones_like(along), along)


def first_tangent_terms(dim: int, first: Array, last: Array, length: Array) -> list[Array]:
    """The image of length·e_1 as multiples of e_1, μ and e_n, from the two ends of μ."""
    sign, denominator = _pole(last, 1)
    # On the circle, the half turn past the seam reverses e_1.
    of_first = sign * length if dim == 2 else length
    k = of_first * divide(first, denominator)
    return [of_first, -k, -sign * k]


def first_tangent(space: Space, axis: Direction) -> Array:
    """The image of e_1, for rows."""
    unit, one = axis.unit, jnp.ones_like(axis.length)
    of_first, of_axis, of_last = first_tangent_terms(space.dim, *space.ends(unit), one)
    return space.add_to_ends(times(of_axis, unit), of_first, of_last)


def rotate_back(x: Array, axis: Direction) -> Array:
    """The vector whose image is x, for x ⟂ μ."""
    sign, denominator = _pole(axis.last, axis.length)
    return _tangent_part(x - times(divide(sign * x[..., -1], denominator), axis), sign)
