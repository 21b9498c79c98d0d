"""The distribution on the whole sphere, in closed form. Z is its normaliser, and A its mean cosine.

Both come from the Bessel function I of order ν = dim/2 − 1: see Mardia and Jupp, Directional
Statistics (2000), §9.3. Each derivative in κ is another of these functions, so none is left to
cancel in autodiff.

Debye's expansion (DLMF §10.41) is uniform in κ, and accurate to rounding at a high enough order
N > ν. With r = √(N² + κ²) and p = N/r, it gives I_N(κ)/κ^N ∝ e^r·(N + r)^(−N)·√p·U(p) for a
polynomial U. The recurrence of DLMF §10.29, stable in this direction, then leads down to ν. There
is no table or seam.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Polynomial

from jaxcone._angle.density import log_total_area
from jaxcone._math.compiling import unroll_for_derivative
from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, is_double, polynomial
from jaxcone._math.logarithms import log, log1p
from jaxcone._math.traces import traced_once

# Debye's series is asymptotic, so its terms need not fall for ever. This many is twice what float64
# needs.
_MOST_TERMS = 32
_of_concentration = functools.partial(jax.custom_jvp, nondiff_argnums=(0,))


class Expansion(NamedTuple):
    """I_ν(κ)/κ^ν, over its value at 0, is exp(r − N)·((N + r)/2N)^(−ν)·amplitude."""

    # The root r = √(N² + κ²) is kept apart, so that callers can subtract κ from it without loss.
    root: Array
    amplitude: Array
    # The half saturation m = κ·(I_ν/I_(ν+1) − 1) falls from dim to (dim − 1)/2. It gives the mean
    # cosine κ/(κ + m), and its complement m/(κ + m), with no cancellation.
    half_saturation: Array


def starting_order(dim: int, kappa: Array) -> float:
    """The order N from which the recurrence starts.

    Below 6, or 16 in float64, Debye's series would not reach an eps.
    """
    return dim / 2 + max(math.ceil((16 if is_double(kappa) else 6) - dim / 2), 0)


@functools.lru_cache(256)
def _debye_polynomial(order: float, eps: float) -> Polynomial:
    """U = Σ u_k(p)/N^k (DLMF §10.41(ii)), up to the first term that is lost in rounding."""
    p, term = Polynomial([0, 1]), Polynomial([1.0])
    total = term
    for _ in range(_MOST_TERMS):
        term = (p**2 * (1 - p**2) * term.deriv() / 2 + ((1 - 5 * p**2) * term).integ() / 8) / order
        total += term
        if abs(term(np.linspace(0, 1, 50))).max() <= eps:
            break
    else:
        raise ArithmeticError(f"Debye's expansion does not reach {eps:g} at order {order:g}.")
    return total / math.fsum(total.coef)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _debye(order: float, derivative: int, p: Array) -> Array:
    """A derivative of U. JAX's own would run through Horner's rule, and double it each time."""
    series = _debye_polynomial(order, float(jnp.finfo(p.dtype).eps)).deriv(derivative)
    coefficients = np.asarray(series.coef, np.float64).tolist()
    if len(coefficients) == 1:  # `polynomial` needs at least two coefficients.
        coefficients.append(0.0)
    return polynomial(coefficients, p)


@_debye.defjvp
def _debye_jvp(
    order: float, derivative: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    (p,), (d_p,) = primals, tangents
    return _debye(order, derivative, p), _debye(order, derivative + 1, p) * d_p


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def hypotenuse(order: float, kappa: Array) -> Array:
    """√(order² + κ²), without overflow. JAX's own derivative has a TPU's coarse quotient."""
    largest_squared = math.sqrt(jnp.finfo(kappa.dtype).max) / 4
    return jnp.where(kappa < largest_squared, jnp.sqrt(order**2 + kappa**2), kappa)


@hypotenuse.defjvp
def _hypotenuse_jvp(
    order: float, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    root = hypotenuse(order, *primals)
    return root, divide(primals[0], root) * tangents[0]


def _expand(dim: int, kappa: Array, unroll: int) -> Expansion:
    """The recurrence is written out if it has at most `unroll` steps, and is a loop otherwise."""
    order = starting_order(dim, kappa)
    root = hypotenuse(order, kappa)
    p = divide(order, root)
    u, u_prime = _debye(order, 0, p), _debye(order, 1, p)
    shrink = divide(1.0, order + root)
    fraction = kappa * shrink

    # At each order j, `value` is I_j(κ)/κ^j in a unit that keeps it in range, and `excess` is that
    # times κ·(1 − I_(j+1)/I_j) − (j + 1/2). The latter vanishes at large κ, so nothing cancels.
    def step_down(state: tuple[Array, Array], j: Array | float) -> tuple[tuple[Array, Array], None]:
        value, excess = state
        gap = shrink * ((j - 0.5) * value - excess)
        return (fraction * value + gap, -fraction * excess - (j - 0.5) * gap), None

    *orders, last = (order - step for step in range(round(order + 1 - dim / 2)))
    state = u, p * ((1 - p * p) * u_prime - u * (p / 2 + order * divide(root, root + kappa)))
    if len(orders) <= unroll:
        state = functools.reduce(lambda state, j: step_down(state, j)[0], orders, state)
    else:
        state = lax.scan(step_down, state, jnp.array(orders, kappa.dtype), unroll=unroll)[0]
    unit = math.prod(order / j for j in (*orders, last))
    amplitude = unit * jnp.sqrt(p) * step_down(state, last)[0][0]
    return Expansion(root, amplitude, divide((last - 0.5) * state[0] - state[1], state[0]))


@traced_once
def expand(dim: int, kappa: Array) -> Expansion:
    return _expand(dim, kappa, unroll_for_derivative(0))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 2))
@functools.partial(traced_once, static_argnums=(0, 2))
def half_saturation(dim: int, kappa: Array, derivative: int = 0) -> Array:
    """`Expansion.half_saturation`, or a derivative of it, which is taken in forward mode."""

    def differentiate(count: int, x: Array) -> Array:
        if count == 0:
            return _expand(dim, x, unroll_for_derivative(derivative)).half_saturation
        return jax.jvp(functools.partial(differentiate, count - 1), (x,), (jnp.ones_like(x),))[1]

    return differentiate(derivative, kappa)


@half_saturation.defjvp
def _half_saturation_jvp(
    dim: int, derivative: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    value, higher = (half_saturation(dim, *primals, k) for k in (derivative, derivative + 1))
    return value, higher * tangents[0]


@traced_once
def variance_along(dim: int, kappa: Array, unit: Array | float = 1.0) -> Array:
    """Var[unit·cos θ], which is unit²·dA/dκ."""
    half, derivative = half_saturation(dim, kappa), half_saturation(dim, kappa, 1)
    reciprocal = divide(unit, kappa + half)
    return (half - kappa * derivative) * reciprocal * reciprocal


def times_variance(dim: int, kappa: Array, factor: Array) -> Array:
    """factor·Var[cos θ]. The variance falls as 1/κ², and by itself would underflow too soon."""
    unit = lax.stop_gradient(jnp.maximum(kappa, 1))
    reciprocal = divide(1.0, unit)
    return (factor * reciprocal) * (variance_along(dim, kappa, unit) * reciprocal)


def variance_across(dim: int, kappa: Array) -> Array:
    """The variance of a coordinate orthogonal to the axis, which is A/κ."""
    return divide(1.0, kappa + half_saturation(dim, kappa))


@traced_once
def mean_versine(dim: int, kappa: Array) -> Array:
    """1 − A, which keeps its relative accuracy at large κ."""
    half = half_saturation(dim, kappa)
    return divide(half, kappa + half)


@traced_once
def mean_cos(dim: int, kappa: Array) -> Array:
    half = half_saturation(dim, kappa)
    return with_gradient(divide(kappa, kappa + half), -mean_versine(dim, kappa))


def _split_exponent(dim: int, kappa: Array) -> tuple[Array, Array]:
    """r − N, and the rest of log Z."""
    order, (root, amplitude, _) = starting_order(dim, kappa), expand(dim, kappa)
    growth = kappa * divide(kappa, root + order)
    return growth, log(amplitude) - (dim / 2 - 1) * log1p(growth / (2 * order))


@_of_concentration
def log_normalizer(dim: int, kappa: Array) -> Array:
    growth, rest = _split_exponent(dim, kappa)
    return log_total_area(dim) + (growth + rest)


@_of_concentration
def log_mass(dim: int, kappa: Array) -> Array:
    """log Z − κ, which is minus the log density on the axis."""
    (growth, rest), root = _split_exponent(dim, kappa), expand(dim, kappa).root
    # At a large κ, κ − growth would cancel, so that lag is written as a quotient.
    lag = starting_order(dim, kappa) * divide(kappa + growth, kappa + root)
    return log_total_area(dim) + (rest - lag)


@_of_concentration
def entropy(dim: int, kappa: Array) -> Array:
    return log_mass(dim, kappa) + kappa * mean_versine(dim, kappa)


log_normalizer.defjvp(lambda dim, x, dx: (log_normalizer(dim, *x), mean_cos(dim, *x) * dx[0]))
log_mass.defjvp(lambda dim, x, dx: (log_mass(dim, *x), -mean_versine(dim, *x) * dx[0]))
entropy.defjvp(lambda dim, x, dx: (entropy(dim, *x), times_variance(dim, x[0], -x[0]) * dx[0]))


def log_normalizer_of_square(dim: int, squared: Array) -> Array:
    """log Z for κ² ≤ dim, by its power series in κ² (DLMF §10.25(ii)), which is smooth at 0."""
    total = jnp.zeros_like(squared)
    for k in range(15 if is_double(squared) else 9, 0, -1):
        total = (1 + total) * (squared * (1 / (2 * k * (dim + 2 * k - 2))))
    return log_total_area(dim) + log1p(total)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def concentration_for(dim: int, mean: Array, versine: Array) -> Array:
    """The κ with E[cos θ] = mean, where versine = 1 − mean > 0. Each is accurate when small."""
    odds = divide(mean, versine)

    def improve(_: int, kappa: Array) -> Array:
        """Newton's method on κ = odds·half_saturation(κ), whose two sides are nearly straight."""
        half, derivative = half_saturation(dim, kappa), half_saturation(dim, kappa, 1)
        return kappa + divide(odds * half - kappa, 1 - odds * derivative)

    # The guess is the approximation of Banerjee et al. (2005), which is right at both ends.
    guess = odds * divide(float(dim) - mean**2, 1 + mean)
    return lax.fori_loop(0, 4 if is_double(mean) else 3, improve, guess)


@concentration_for.defjvp
def _concentration_for_jvp(
    dim: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (mean, _), (d_mean, d_versine) = primals, tangents
    kappa = concentration_for(dim, *primals)
    d_cos = jnp.where(mean < 0.5, d_mean, -d_versine)
    return kappa, d_cos * divide(1.0, variance_along(dim, kappa))
