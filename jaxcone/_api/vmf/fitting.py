"""Estimates of the von Mises–Fisher parameters."""

import jax.numpy as jnp
from jax import Array

from jaxcone._calls.check import check, with_complement
from jaxcone._calls.kinds import MEAN_DISTANCE, POINTS
from jaxcone._calls.run import UNIT, run
from jaxcone._math.derivatives import clip_rounding, with_gradient
from jaxcone._math.floats import divide, is_positive
from jaxcone._math.random import make_level
from jaxcone._types import Real
from jaxcone._vectors.means import find_resultant
from jaxcone._vectors.space import Direction, Space, mask_invalid
from jaxcone._vmf.point_mass import is_on_axis
from jaxcone._vmf.sphere import concentration_for


def _fit(space: Space, x: Direction, weights: Array | None = None) -> tuple[Array, Array]:
    mean = find_resultant(space, x, jnp.ones_like(x.length) if weights is None else weights)
    eps = float(jnp.finfo(space.dtype).eps)
    # Points within 2 eps of the axis, whose versines are below (2 eps)²/2, differ only by rounding.
    # But an infinite concentration would give a stray point no density.
    strays = mean.average((~is_on_axis(mean.versines, space.dtype)).astype(space.dtype))
    identical = (mean.shortfall < 2 * eps**2) & (strays < eps)
    kappa = concentration_for(space.dim, mean.length, jnp.where(identical, 1, mean.shortfall))
    kappa = jnp.where(identical, jnp.inf, kappa)
    axis = clip_rounding(mean.axis, *UNIT)
    return mask_invalid(axis, mean.valid), mask_invalid(kappa, mean.valid)


def fit(x: Real, weights: Real | None = None) -> tuple[Array, Array]:
    """The unit axis and the concentration of greatest likelihood, on the whole sphere.

    Both are differentiable in the points and the weights.

    - Points that are identical, to about 2 eps, give a concentration of inf, which every
      function takes.
    - A mean of zero, to about 2 eps, gives a concentration of 0, and e_n as the axis.
    - A point of weight 0 is ignored, and may be zero or NaN. Weights that are all 0 are invalid.

    Args:
        x: sets of points, of which only the directions count; shape (..., count, dim).
        weights: finite and not negative, and need not sum to 1; shape (..., count). A matrix of
            them against one set of points gives a fit for each row. None weighs the points equally.

    Returns:
        The unit axis, of shape (..., dim), in the promoted dtype; and the concentration, of shape
        (...), in at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> x = jaxcone.vmf.sample(jax.random.key(0), [3.0, 0.0, 4.0], 50.0, (100_000,))
    >>> axis, concentration = jaxcone.vmf.fit(x)
    >>> print(f"{axis[0]:.2f} {axis[2]:.2f} {concentration:.0f}")
    0.60 0.80 50
    """
    if weights is None:
        arguments = check("vmf.fit", x=x, kinds={"x": POINTS})
    else:
        arguments = check("vmf.fit", x=x, weights=weights, kinds={"x": POINTS})
    return run(_fit, arguments, out_dtypes=(arguments.dtype, arguments.working_dtype))


def _concentration(dim: int, mean: Array, distance: Array) -> Array:
    """The κ with this mean cosine and its distance from 1, each perhaps rounded past 0."""
    mean = with_gradient(jnp.maximum(mean, 0), mean)
    distance = with_gradient(jnp.minimum(distance, 1), distance)
    # The limit κ = (dim − 1)/(2·distance) errs by about `distance` of itself. Where that is below
    # rounding it replaces Newton's method, whose steps would overflow first.
    is_tight = distance < float(jnp.finfo(distance.dtype).eps) / 4
    loose = concentration_for(dim, *(jnp.where(is_tight, 0.5, x) for x in (mean, distance)))
    tight = jnp.where(is_tight & is_positive(distance), distance, 1)
    limit = jnp.where(is_positive(distance), divide((dim - 1) / 2, tight), jnp.inf)
    return jnp.where(is_tight, limit, loose)


def _from_mean(space: Space, mean_cosine: Array, complement: Array | None = None) -> Array:
    return _concentration(space.dim, *make_level(mean_cosine, complement))


def concentration_from_mean_cosine(dim: int, mean_cosine: Real) -> Array:
    """The inverse of `mean_cosine` on the whole sphere.

    The length of a running mean of unit vectors gives the concentration that `fit` would. 0 gives
    0 and 1 gives inf. Rounding past either is forgiven, up to 2⁻¹⁶ (4 eps in half precision).

    Args:
        dim: the ambient dimension, a static integer of at least 2.
        mean_cosine: from 0 to 1, of any shape.

    Returns:
        The concentration, in `mean_cosine`'s shape and float dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.vmf.concentration_from_mean_cosine(3, 0.9):.3f}")
    10.000
    """
    name = "vmf.concentration_from_mean_cosine"
    arguments = check(name, mean_cosine=mean_cosine, dim=dim)
    return run(_from_mean, with_complement(arguments, "mean_cosine"))


def _from_distance(space: Space, distance: Array, complement: Array | None = None) -> Array:
    return _concentration(space.dim, *make_level(distance, complement)[::-1])


def concentration_from_mean_cosine_distance(dim: int, distance: Real) -> Array:
    """The inverse of `mean_cosine_distance`.

    0 gives inf and 1 gives 0. Rounding past either is forgiven, up to 2⁻¹⁶ (4 eps in half
    precision). The round trip holds to 16 eps for κ from `dim` up to 1e30.

    Args:
        dim: the ambient dimension, a static integer of at least 2.
        distance: E[1 − cos θ], from 0 to 1, of any shape.

    Returns:
        The concentration, in `distance`'s shape and float dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.vmf.concentration_from_mean_cosine_distance(3, 1e-10):.4e}")
    1.0000e+10
    """
    name = "vmf.concentration_from_mean_cosine_distance"
    arguments = check(name, distance=distance, dim=dim, kinds={"distance": MEAN_DISTANCE})
    return run(_from_distance, with_complement(arguments, "distance"))
