"""Polynomials for one dimension, fitted on the host at trace time.

With a = (dim − 1)/2, the area of an acute cap is a power times a smooth, tame factor:

    ∫₀^θ sin^(dim−2) t dt = sin^(2a) θ · H(cos θ) / (2a),      1 = H(1) ≤ H(c) ≤ H(0) ≈ √(πa).

The power carries all the underflow and is kept as a logarithm. H is the *cap factor*.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray

from jaxcone._math.floats import divide, is_double, polynomial


def _integrate_cap_factor(dim: int, cos: ArrayLike) -> NDArray[np.float64]:
    """H(c) = ∫₀^∞ e^(−y) (c² + (1 − c²)(1 − e^(−y/a)))^(−1/2) dy, by trapezoids in log y."""
    y = np.exp(np.arange(-640, 33) / 8)
    c = np.asarray(cos, np.float64)[..., None]
    radicand = c * c - (1 - c) * (1 + c) * np.expm1(-2 * y / (dim - 1))
    return (y * np.exp(-y) / np.sqrt(radicand)).sum(-1) / 8


@functools.cache
def hemisphere_factor(dim: int) -> float:
    """H(0) = a·B(a, 1/2), without the cancellation of a difference of log-gammas."""
    return float(_integrate_cap_factor(dim, 0.0))


def _stretch(dim: int) -> float:
    # H falls over c ≈ 1/√a. In the variable 1/(1 + stretch·c) one degree suits every dim.
    return math.sqrt((dim - 1) / 2) / 3 + 0.4


@functools.cache
def _cap_factor_coefficients(dim: int, degree: int) -> list[float]:
    stretch = _stretch(dim)
    x = chebyshev.chebpts1(8 * degree)
    cos = (1 - x) / (2 + stretch * (1 + x))
    target = _integrate_cap_factor(dim, cos) * (1 + stretch * cos)
    series = chebyshev.chebfit(x, target, degree)
    # Fitting the residual removes the least-squares solver's own rounding.
    series += chebyshev.chebfit(x, target - chebyshev.chebval(x, series), degree)
    return chebyshev.cheb2poly(series).tolist()


@functools.partial(jax.jit, static_argnums=0)
def cap_factor(dim: int, cos: Array) -> Array:
    """H(cos) for cos in [0, 1], to a few units in the last place."""
    stretch = _stretch(dim)
    shrink = divide(1.0, 1 + stretch * cos)
    coefficients = _cap_factor_coefficients(dim, 24 if is_double(cos) else 11)
    return shrink * polynomial(coefficients, (1 - (2 + stretch) * cos) * shrink)


@functools.cache
def _guess_coefficients(dim: int) -> list[float]:
    a = (dim - 1) / 2
    depth = np.geomspace(1e-4 / a, 400, 400)
    factor = _integrate_cap_factor(dim, np.sqrt(-np.expm1(-depth)))
    rarity = a * depth + np.log(hemisphere_factor(dim) / factor)
    target = depth * (rarity + 1) / rarity**2
    return np.polynomial.polynomial.polyfit((rarity + 1) ** -0.5, target, 7, w=1 / target).tolist()


def guess_depth(dim: int, rarity: Array) -> Array:
    """−log sin²θ, to 4 parts in 10⁴, for the cap with e^(−rarity) of a hemisphere's area."""
    shrink = lax.rsqrt(rarity + 1)
    return jnp.square(rarity * shrink) * polynomial(_guess_coefficients(dim), shrink)
