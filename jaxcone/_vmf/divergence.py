"""KL(p ‖ q) on the whole sphere, from concentrations p and q, and the moment generating function.

About one axis it is log Z(q) − log Z(p) − (q − p)·A(p) for the mean cosine A, or the integral of
A(t) − A(p) from p to q. Axes an angle θ apart add q·A(p)·(1 − cos θ).

The log of the moment generating function is log Z(|κμ + z|) − log Z(κ).
With q = |κμ + z| and the step d = q − κ, it is d·A(κ) + KL(κ ‖ q), for the mean cosine A. Neither
term cancels at large κ, as the two normalisers would.
"""

import functools
from fractions import Fraction
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from jaxcone._math.floats import divide, is_double, is_positive, positive_or_one
from jaxcone._math.logarithms import log, log1p
from jaxcone._math.products import contract
from jaxcone._math.traces import traced_once
from jaxcone._vmf.sphere import (
    expand,
    half_saturation,
    hypotenuse,
    mean_cos,
    mean_versine,
    starting_order,
    times_variance,
    variance_along,
)

# `_near_p` serves up to this |u|, which for large concentrations is q/p from 1/3 to 3. Beyond it
# the divergence is above 0.2, so an error of a few eps in `_by_differences` is a relative one too.
_REACH = 0.5
# The nearest poles of A are at ±i times the first zero of the Bessel function J of order dim/2 − 1.
# That zero exceeds dim/2 by 1.405 in two dimensions, and by more in all others.
_POLE_MARGIN = 1.4
# With poles at twice the reach, each node divides the interpolation's error by 2 + √3, by
# Bernstein's bound. An error of an eps then takes 13 nodes in float32 and 28 in float64. The other
# nodes are a margin for the bound's constant factor.
_SINGLE_NODES, _DOUBLE_NODES = 17, 35
# A length above this fraction of the largest float is huge, and is scaled down by the same factor.
_HEADROOM = 2.0**-16


def _chebyshev_terms(count: int) -> np.ndarray:
    """T_k at each Chebyshev node, with a column for each k. So column 1 holds the nodes."""
    steps = np.outer(2 * np.arange(count) + 1, np.arange(count)) % (4 * count)
    return np.sin((count - np.minimum(steps, 4 * count - steps)) * (np.pi / (2 * count)))


@functools.cache
def _integration_rule(count: int, power: int) -> tuple[np.ndarray, np.ndarray]:
    """Two matrices that take f's values at the Chebyshev nodes to ∫₀¹ t^power·f(x·t) dt.

    The first gives that function of x at the same nodes, and the second its Chebyshev series.
    """
    # Powers of x integrate one by one. Chebyshev's terms cancel in them, so this is done exactly.
    matrix = np.zeros((count, count))
    for degree in range(count):
        powers = chebyshev.cheb2poly([Fraction(0)] * degree + [Fraction(1)])
        integral = [term / (k + 1 + power) for k, term in enumerate(powers)]
        matrix[: degree + 1, degree] = chebyshev.poly2cheb(integral)
    to_values = _chebyshev_terms(count)
    to_series = matrix @ (to_values.T * np.where(np.arange(count), 2, 1)[:, None] / count)
    return to_values @ to_series, to_series


@functools.partial(traced_once, static_argnums=3)
def _near_p(dim: int, p: Array, q: Array, integrals: int, elsewhere: Array) -> Array:
    """The first or second integral of A′ from p to q, where they are so near that it would cancel.

    The variable is u = (q − p)/(r(q) + r(p)), for r(κ) = √(c² + κ²). The poles of A lie on the
    imaginary axis beyond about c, and so at |u| = 1 whatever p is. A′ is interpolated about p
    alone, so each pair of concentrations costs only a polynomial.
    """
    c, count = dim / 2 + _POLE_MARGIN, _DOUBLE_NODES if is_double(p) else _SINGLE_NODES
    root = hypotenuse(c, p)

    def along_nodes(x: np.ndarray) -> Array:
        return jnp.asarray(x.reshape(x.shape + (1,) * p.ndim), p.dtype)

    u = _REACH * _chebyshev_terms(count)[:, 1]
    even, odd = along_nodes((1 + u * u) / (1 - u * u)), along_nodes(2 * u / (1 - u * u))
    places = abs(p[None] * even + root[None] * odd)
    # Changing the variable from q to u multiplies each integrand by this stretch, (dq/du)/r(p).
    stretch = (even + divide(p, root)[None] * odd) * (1 + even)
    values = variance_along(dim, places, unit=root[None]) * stretch
    if integrals == 2:
        values = contract(along_nodes(_integration_rule(count, 0)[0]), values[None], 1) * stretch
    series = contract(along_nodes(_integration_rule(count, integrals - 1)[1]), values[None], 1)

    step = divide(q - p, root + hypotenuse(c, q))
    x = jnp.clip(step * (1 / _REACH), -1, 1)
    total = later = jnp.zeros_like(x)
    # Clenshaw's recurrence (DLMF §3.11(ii)) sums the series without the cancellation of powers.
    for coefficient in jnp.unstack(series)[::-1]:
        total, later = coefficient + 2 * x * total - later, total
    value = (total - x * later) * step * (step if integrals == 2 else divide(1.0, root))
    return jnp.where(abs(step) < _REACH, value, elsewhere)


@traced_once
def _by_differences(dim: int, p: Array, q: Array) -> Array:
    """The divergence about one axis, with each large term of one log Z set against its like."""
    order, first, second = starting_order(dim, p), expand(dim, p), expand(dim, q)
    reciprocal, mean = divide(1.0, first.root + second.root), mean_cos(dim, p)
    # The roots' difference would cancel, so it is taken as q − p times this mean derivative.
    root_derivative = (p + q) * reciprocal
    # Each root's lead r − κ is written N²/(r + κ), which does not cancel at a large κ.
    leads = divide(order**2, first.root + p) + divide(order**2, second.root + q)
    lead = jnp.where(mean < 0.5, root_derivative - mean, mean_versine(dim, p) - leads * reciprocal)
    growth = divide(abs(q - p) * root_derivative, order + jnp.minimum(first.root, second.root))
    power = jnp.where(q > p, -1, jnp.ones_like(growth)) * (dim / 2 - 1) * log1p(growth)
    return (q - p) * lead + power + log(divide(second.amplitude, first.amplitude))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _mean_gap(dim: int, p: Array, q: Array) -> Array:
    """A(q) − A(p)."""
    means, versines = ([f(dim, kappa) for kappa in (p, q)] for f in (mean_cos, mean_versine))
    gap = jnp.where(means[0] < 0.5, means[1] - means[0], versines[0] - versines[1])
    return _near_p(dim, p, q, 1, gap)


@_mean_gap.defjvp
def _mean_gap_jvp(
    dim: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (p, q), (d_p, d_q) = primals, tangents
    return _mean_gap(dim, p, q), variance_along(dim, q) * d_q - variance_along(dim, p) * d_p


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def divergence(dim: int, p: Array, q: Array, versine: Array) -> Array:
    """KL(p ‖ q), for axes whose angle θ has 1 − cos θ = versine."""
    return _near_p(dim, p, q, 2, _by_differences(dim, p, q)) + q * mean_cos(dim, p) * versine


@divergence.defjvp
def _divergence_jvp(
    dim: int, primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    (p, q, versine), (d_p, d_q, d_versine) = primals, tangents
    mean = mean_cos(dim, p)
    by_p, by_q = (
        times_variance(dim, p, (p - q) + q * versine),
        _mean_gap(dim, p, q) + mean * versine,
    )
    return divergence(dim, *primals), by_p * d_p + by_q * d_q + q * mean * d_versine


class Tilt(NamedTuple):
    """A vector z as seen from the axis. Only the first two fields have gradients."""

    # The gradient in z and in the unit axis μ passes only through along = z·μ and the energy.
    along: Array
    # The energy carries the derivative of |z|²/2. Its value may overflow, and is never read.
    energy: Array
    length: Array
    sin: Array
    cos: Array


def _is_huge(z: Tilt) -> Array:
    """True where the Bessel function's sums would overflow. There log Z(q) rounds to q."""
    return z.length > float(jnp.finfo(z.length.dtype).max) * _HEADROOM


@jax.custom_jvp
def _length_and_step(kappa: Array, z: Tilt) -> tuple[Array, Array]:
    """The length q = |κμ + z| and the step q − κ. Where z is huge, q is scaled down."""
    scale = jnp.where(_is_huge(z), _HEADROOM, jnp.ones_like(z.length))
    kappa, length = kappa * scale, jnp.minimum(z.length, jnp.finfo(kappa.dtype).max) * scale
    q = jnp.hypot(kappa + length * z.cos, length * z.sin)
    return q, z.length * divide(2 * kappa * z.cos + length, positive_or_one(q + kappa))


@_length_and_step.defjvp
def _length_and_step_jvp(
    primals: tuple[Array, Tilt], tangents: tuple[Array, Tilt]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (kappa, z), (d_kappa, d_z) = primals, tangents
    q, step = _length_and_step(kappa, z)
    # At q = 0 the length has no derivative, but there every second derivative multiplies it by 0.
    reciprocal = jnp.where(is_positive(q), divide(1.0, positive_or_one(q)), 0)
    d_q = reciprocal * ((kappa + z.along) * d_kappa + kappa * d_z.along + d_z.energy)
    return (q, step), (d_q, d_q - d_kappa)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_mgf(dim: int, kappa: Array, z: Tilt) -> Array:
    q, step = _length_and_step(kappa, z)
    value = step * mean_cos(dim, kappa) + divergence(dim, kappa, q, jnp.zeros_like(kappa))
    return jnp.where(_is_huge(z), step, value)


@log_mgf.defjvp
def _log_mgf_jvp(
    dim: int, primals: tuple[Array, Tilt], tangents: tuple[Array, Tilt]
) -> tuple[Array, Array]:
    (kappa, z), (d_kappa, d_z) = primals, tangents
    q, step = _length_and_step(kappa, z)
    half, tilted_half = half_saturation(dim, kappa), half_saturation(dim, q)
    # The tilted distribution's mean point is (κμ + z)·A(q)/q, and this is that last factor.
    across = divide(1.0, jnp.where(_is_huge(z), kappa + step, q) + tilted_half)
    # The derivative in κ is (κ + z·μ)·A(q)/q − A(κ). In this form its two terms do not cancel.
    lag = (z.along - step) + (half - tilted_half)
    by_kappa = (mean_cos(dim, kappa) * lag + z.along * mean_versine(dim, kappa)) * across
    tangent = by_kappa * d_kappa + (kappa * across) * d_z.along + across * d_z.energy
    return log_mgf(dim, kappa, z), tangent


def log_mgf_at_any_scale(dim: int, kappa: Array, z: Tilt) -> Array:
    """`log_mgf` for any finite κ.

    Near the largest concentration the result is the step q − κ to rounding, which is proportional
    to κ and z together. So beyond it both are scaled down, and the result is scaled back.
    """
    largest = 1e100 if is_double(kappa) else 1e30
    factor = jnp.maximum(lax.stop_gradient(kappa) * (1 / largest), 1)
    shrink = jnp.where(factor > 1, divide(1.0, factor), 1)
    z = z._replace(
        along=z.along * shrink, energy=z.energy * shrink * shrink, length=z.length * shrink
    )
    return factor * log_mgf(dim, kappa * shrink, z)
