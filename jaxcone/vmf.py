"""The von Mises–Fisher law: a soft cone, with density ∝ exp(concentration·cos θ) about an axis.

`angle` and `inner_angle` confine it to a cone. At concentration 0 it is uniform there.
"""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxcone._angle.vmf import moments, sphere
from jaxcone._angle.vmf.divergence import divergence
from jaxcone._angle.vmf.fit import concentration_for
from jaxcone._angle.vmf.law import VonMisesFisherAngle
from jaxcone._calls.call import Call
from jaxcone._calls.kinds import (
    CONCENTRATION,
    DIRECTION,
    POINTS,
    WEIGHTS,
    Real,
    argument,
    given_angles,
    optional_axis,
)
from jaxcone._calls.options import ShapeLike
from jaxcone._calls.points import check_points
from jaxcone._calls.sharding import OutSharding
from jaxcone._calls.validity import mask_invalid
from jaxcone._sampler.recipe import sample_about
from jaxcone._vectors.cone import Angles, Cone
from jaxcone._vectors.direction import Direction
from jaxcone._vectors.membership import is_between, widen, with_area
from jaxcone._vectors.resultant import find_resultant
from jaxcone._vectors.separation import separate
from jaxcone._vectors.space import Space

__all__ = ["entropy", "fit", "kl_divergence", "log_normalizer", "log_prob", "mean_cosine", "sample"]


def _given_concentration(value: Real, name: str = "concentration") -> Any:
    return argument(name, CONCENTRATION, value)


def sample(
    key: Array,
    axis: Real | None,
    concentration: Real,
    shape: ShapeLike | None = None,
    dtype: DTypeLike | None = None,
    *,
    angle: Real = math.pi,
    inner_angle: Real = 0.0,
    dim: int | None = None,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw unit vectors with density ∝ exp(concentration·cos θ), at the angle θ from `axis`.

    `concentration` has shape (...), and the other arguments are those of `jaxcone.sample_cone`.
    The result has shape `shape + (dim,)`. It is differentiable in the axis, the concentration and
    the angles, and the gradient of a mean over samples is unbiased.

    >>> x = jaxcone.vmf.sample(jax.random.key(0), jnp.eye(512)[0], 1000.0, (4096,))
    >>> print(f"{x[:, 0].mean():.2f}")
    0.78
    """
    name = "vmf.sample"
    law = VonMisesFisherAngle(_given_concentration(concentration), given_angles(angle, inner_angle))
    call = Call(name, optional_axis(name, axis, dim), law, dim=dim, dtype=dtype)
    return call.sample(sample_about, key, shape, out_sharding)


def _confinement(angle: Real, inner_angle: Real) -> Angles | None:
    """None if the caller has left the law the whole sphere, where it has closed forms."""
    is_plain = type(angle) is float and type(inner_angle) in (float, int)
    is_whole = is_plain and (inner_angle, angle) == (0, math.pi)
    return None if is_whole else given_angles(angle, inner_angle)


def _log_prob(
    space: Space,
    x: Direction,
    axis: Direction,
    angles: Angles | None,
    kappa: Array,
    *,
    precision: np.dtype,
) -> Array:
    apart = separate(space, x, axis)
    if angles is None:
        return -kappa * apart.versine - sphere.log_mass(space.dim, kappa)
    cone = Cone(axis, angles)
    law = moments.summarise(space.dim, kappa, with_area(space, cone, precision))
    inside = is_between(apart, widen(space, cone, precision))
    return jnp.where(inside, moments.log_density(law, apart.versine), -jnp.inf)


def log_prob(
    x: Real, axis: Real, concentration: Real, *, angle: Real = math.pi, inner_angle: Real = 0.0
) -> Array:
    """The log density of the direction of x, for surface measure: κ·cos θ − log_normalizer.

    The two terms are never subtracted, so it is accurate at any concentration. Outside the cone it
    is -inf. Shapes, dtypes and cones of no width are treated as in `jaxcone.log_prob`.

    >>> peak = jaxcone.vmf.log_prob([0, 0, 1], [0, 0, 1], 1e6)
    >>> print(f"{peak:.4f} {math.log(1e6 / (2 * math.pi)):.4f}")
    11.9776 11.9776
    """
    vectors = argument("x", DIRECTION, x), argument("axis", DIRECTION, axis)
    law = _confinement(angle, inner_angle), _given_concentration(concentration)
    call = Call("vmf.log_prob", *vectors, *law)
    return call.evaluate(_log_prob, dtype=call.log_density_dtype, precision=call.first_dtype)


def _moment(
    space: Space,
    kappa: Array,
    angles: Angles | None,
    *,
    on_sphere: Callable[[int, Array], Array],
    in_cone: Callable[[moments.Summary, Angles], Array],
) -> Array:
    if angles is None:
        return on_sphere(space.dim, kappa)
    return in_cone(moments.summarise(space.dim, kappa, angles), angles)


def log_normalizer(
    dim: int, concentration: Real, *, angle: Real = math.pi, inner_angle: Real = 0.0
) -> Array:
    """log ∫ exp(concentration·cos θ) dS over the cone, or -inf if that has no width.

    On the whole sphere it is log((2π)^(dim/2)·I(κ)/κ^(dim/2−1)), for the Bessel function I of order
    dim/2 − 1. The three real arguments broadcast to the result's shape.

    >>> print(f"{jaxcone.vmf.log_normalizer(512, 10.0):.2f}")
    -867.87
    """
    inputs = _given_concentration(concentration), _confinement(angle, inner_angle)
    call = Call("vmf.log_normalizer", *inputs, dim=dim)
    return call.evaluate(_moment, on_sphere=sphere.log_normalizer, in_cone=moments.log_normalizer)


def mean_cosine(
    dim: int, concentration: Real, *, angle: Real = math.pi, inner_angle: Real = 0.0
) -> Array:
    """E[cos θ], the slope of `log_normalizer` in κ. The mean point is this times the unit axis.

    The three real arguments broadcast to the result's shape.

    >>> print(f"{jaxcone.vmf.mean_cosine(3, 2.0):.4f} {1 / math.tanh(2) - 1 / 2:.4f}")
    0.5373 0.5373
    """
    inputs = _given_concentration(concentration), _confinement(angle, inner_angle)
    call = Call("vmf.mean_cosine", *inputs, dim=dim)
    return call.evaluate(_moment, on_sphere=sphere.mean_cos, in_cone=moments.mean_cos)


def entropy(
    dim: int, concentration: Real, *, angle: Real = math.pi, inner_angle: Real = 0.0
) -> Array:
    """The entropy for surface measure, log_normalizer − κ·mean_cosine, without their cancellation.

    The three real arguments broadcast to the result's shape. A cone of no width gives -inf.

    >>> print(f"{jnp.exp(jaxcone.vmf.entropy(3, 0.0)) / math.pi:.4f}")
    4.0000
    """
    inputs = _given_concentration(concentration), _confinement(angle, inner_angle)
    call = Call("vmf.entropy", *inputs, dim=dim)
    return call.evaluate(_moment, on_sphere=sphere.entropy, in_cone=moments.entropy)


def _divergence(
    space: Space, axis_p: Direction, kappa_p: Array, axis_q: Direction, kappa_q: Array
) -> Array:
    turn = kappa_q * sphere.mean_cos(space.dim, kappa_p) * separate(space, axis_p, axis_q).versine
    return divergence(space.dim, kappa_p, kappa_q) + turn


def kl_divergence(
    axis_p: Real, concentration_p: Real, axis_q: Real, concentration_q: Real
) -> Array:
    """KL(p ‖ q) for two laws on the whole sphere. With concentration_q = 0, q is uniform.

    It is never negative, and keeps its relative accuracy as the concentrations meet. The axes have
    shape (..., dim), and the result has the broadcast batch shape.

    >>> print(f"{jaxcone.vmf.kl_divergence([0, 0, 1], 2.0, [0, 1, 0], 2.0):.4f}")
    1.0746
    """
    p = (
        argument("axis_p", DIRECTION, axis_p),
        _given_concentration(concentration_p, "concentration_p"),
    )
    q = (
        argument("axis_q", DIRECTION, axis_q),
        _given_concentration(concentration_q, "concentration_q"),
    )
    return Call("vmf.kl_divergence", *p, *q).evaluate(_divergence)


def _fit(space: Space, x: Direction, weights: Array | None, *, eps: float) -> tuple[Array, Array]:
    weights = jnp.ones_like(x.length) if weights is None else weights
    mean = find_resultant(space, x, weights)
    identical = mean.shortfall < 2 * eps**2
    kappa = concentration_for(space.dim, mean.length, jnp.where(identical, 1, mean.shortfall))
    kappa = jnp.where(identical, jnp.inf, kappa)
    return mask_invalid(mean.axis, mean.valid), mask_invalid(kappa, mean.valid)


def fit(x: Real, weights: Real | None = None) -> tuple[Array, Array]:
    """The unit axis and the concentration of greatest likelihood, on the whole sphere.

    `x` has shape (..., count, dim), and only its directions count. `weights`, of shape
    (..., count), are not negative and need not sum to 1. The results have shapes (..., dim) and
    (...), and are differentiable in both arguments.

    - Points that are identical, to about 2 eps, give a concentration of inf.
    - A mean of zero, to about 2 eps, gives a concentration of 0, and e_n as the axis.
    - A point of weight 0 is ignored, and may be a zero vector. Weights that are all 0 are invalid.

    >>> x = jaxcone.vmf.sample(jax.random.key(0), [3.0, 0.0, 4.0], 50.0, (100_000,))
    >>> axis, concentration = jaxcone.vmf.fit(x)
    >>> print(f"{axis[0]:.2f} {axis[2]:.2f} {concentration:.0f}")
    0.60 0.80 50
    """
    given = None if weights is None else argument("weights", WEIGHTS, weights)
    call = Call("vmf.fit", argument("x", POINTS, x), given)
    check_points("vmf.fit", call.working, *call.arrays)
    return call.evaluate(_fit, eps=float(jnp.finfo(call.working).eps))
