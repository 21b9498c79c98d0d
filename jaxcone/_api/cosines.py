"""Angles from the cosines in which many programs work."""

import jax.numpy as jnp
from jax import Array

from jaxcone._calls.check import check, with_complement
from jaxcone._calls.run import run
from jaxcone._math.trigonometry import angle_from_versines
from jaxcone._types import Real
from jaxcone._vectors.space import Space


def _from_cosine(space: Space, cosine: Array, complement: Array | None = None) -> Array:
    if complement is None:
        return angle_from_versines(1 - cosine, 1 + cosine)
    return angle_from_versines(
        jnp.where(cosine > 0, complement, 1 - cosine), jnp.where(cosine < 0, complement, 1 + cosine)
    )


def angle_from_cosine(cosine: Real) -> Array:
    """The angle in [0, π] with this cosine: an arccos for dot products.

    A value that rounding has taken past ±1, by up to 2⁻⁶ (2⁻⁵ in bfloat16), counts as ±1. That
    covers cosines of vectors that were normalised in half precision. The gradient there is 0.
    A float32 cosine near 1 has already lost a small angle, which `angle_from_cosine_distance`
    keeps.

    Args:
        cosine: from −1 to 1, of any shape.

    Returns:
        The angle in radians, in `cosine`'s shape and float dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(jaxcone.angle_from_cosine([1.0000002, 0.5]).round(4))
    [0.     1.0472]
    """
    arguments = with_complement(check("angle_from_cosine", cosine=cosine, dim=2), "cosine")
    return run(_from_cosine, arguments, returns_angles=True)


def _from_distance(space: Space, distance: Array, complement: Array | None = None) -> Array:
    return angle_from_versines(distance, 2 - distance if complement is None else complement)


def angle_from_cosine_distance(distance: Real) -> Array:
    """The angle θ in [0, π] with 1 − cos θ = distance.

    It keeps its relative accuracy near 0. Rounding past 0 and 2 is forgiven as in
    `angle_from_cosine`, and the gradient there is 0.

    Args:
        distance: from 0 to 2, of any shape.

    Returns:
        The angle in radians, in `distance`'s shape and float dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.angle_from_cosine_distance(1e-8):.4e}")
    1.4142e-04
    """
    arguments = check("angle_from_cosine_distance", distance=distance, dim=2)
    return run(_from_distance, with_complement(arguments, "distance", 2), returns_angles=True)
