"""Polynomials for each dimension, fitted on the host at trace time.

With a = (dim − 1)/2, the area of an acute cap is a power times a smooth, tame factor:

    ∫₀^θ sin^(dim−2) t dt = sin^(2a) θ · H(cos θ) / (2a),      1 = H(1) ≤ H(c) ≤ H(0) ≈ √(πa).

The power carries all the underflow and is kept as a logarithm. H is the *cap factor*. It is the
hypergeometric factor of the incomplete beta function, in DLMF §8.17(ii).
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray

from jaxcone._math.floats import divide, is_double, polynomial
from jaxcone._math.traces import traced_once

_CACHED_FITS = 4096


@jax.tree_util.register_static
class Dim(int):
    """One dimension, static wherever it is passed.

    JAX does not take a subclass of int for weakly typed, so convert it to mix it with arrays.
    """


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Sweep:
    """An array of dimensions with their fits, which stands in for a `Dim` in areas."""

    dims: Array
    hemisphere_factor: Array
    stretch: Array
    cap_coefficients: Sequence[Array]
    guess_coefficients: Sequence[Array]

    def __sub__(self, number: float) -> Array:
        return self.dims - number


# An int must be a `Dim` to cross `jit`, which would otherwise trace it.
DimOrSweep = int | Sweep


def _integrate_cap_factor(dim: int, cos: ArrayLike) -> NDArray[np.float64]:
    """H(c) = ∫₀^∞ e^(−y) (c² + (1 − c²)(1 − e^(−y/a)))^(−1/2) dy, by trapezoids in log y."""
    y = np.exp(np.arange(-320, 17) / 4)
    c = np.asarray(cos, np.float64)[..., None]
    radicand = c * c - (1 - c) * (1 + c) * np.expm1(-2 * y / (dim - 1))
    return (y * np.exp(-y) / np.sqrt(radicand)).sum(-1) / 4


@functools.lru_cache(_CACHED_FITS)
def _hemisphere_factor(dim: int) -> float:
    return float(_integrate_cap_factor(dim, 0.0))


def hemisphere_factor(dim: DimOrSweep) -> Array | float:
    """H(0) = a·B(a, 1/2), without the cancellation of a difference of log-gammas."""
    return dim.hemisphere_factor if isinstance(dim, Sweep) else _hemisphere_factor(dim)


def _stretch(dim: int) -> float:
    # H falls over c ≈ 1/√a. In the variable 1/(1 + stretch·c) one degree suits every dim.
    return math.sqrt((dim - 1) / 2) / 3 + 0.4


@functools.cache
def _least_squares(degree: int) -> tuple[np.ndarray, ...]:
    """Nodes, and the matrices from a Chebyshev series to its values there, back, and to powers."""
    x = chebyshev.chebpts1(8 * degree)
    to_values = chebyshev.chebvander(x, degree)
    powers = (chebyshev.cheb2poly(row) for row in np.eye(degree + 1))
    to_powers = np.array([np.pad(row, (0, degree + 1 - len(row))) for row in powers]).T
    return x, to_values, np.linalg.pinv(to_values), to_powers


@functools.lru_cache(_CACHED_FITS)
def _cap_coefficients(dim: int, double: bool) -> list[float]:
    x, to_values, to_series, to_powers = _least_squares(24 if double else 11)
    stretch = _stretch(dim)
    cos = (1 - x) / (2 + stretch * (1 + x))
    target = _integrate_cap_factor(dim, cos) * (1 + stretch * cos)
    series = to_series @ target
    # Fitting the residual removes the least-squares solver's own rounding.
    series += to_series @ (target - to_values @ series)
    return (to_powers @ series).tolist()


@traced_once
def cap_factor(dim: DimOrSweep, cos: Array) -> Array:
    """H(cos) for cos in [0, 1], to a few units in the last place."""
    stretch: Array | float
    coefficients: Sequence[Array | float]
    if isinstance(dim, Sweep):
        stretch, coefficients = dim.stretch, dim.cap_coefficients
    else:
        stretch, coefficients = _stretch(dim), _cap_coefficients(dim, is_double(cos))
    shrink = divide(1.0, 1 + stretch * cos)
    return shrink * polynomial(coefficients, (1 - (2 + stretch) * cos) * shrink)


@functools.lru_cache(_CACHED_FITS)
def _guess_coefficients(dim: int) -> list[float]:
    a = (dim - 1) / 2
    depth = np.geomspace(1e-4 / a, 400, 120)
    factor = _integrate_cap_factor(dim, np.sqrt(-np.expm1(-depth)))
    surprisal = a * depth + np.log(hemisphere_factor(dim) / factor)
    target = depth * (surprisal + 1) / surprisal**2
    shrink = (surprisal + 1) ** -0.5
    return np.polynomial.polynomial.polyfit(shrink, target, 7, w=1 / target).tolist()


def guess_depth(dim: DimOrSweep, surprisal: Array) -> Array:
    """−log sin²θ, to 4 parts in 10⁴, for the cap with e^(−surprisal) of a hemisphere's area."""
    coefficients = dim.guess_coefficients if isinstance(dim, Sweep) else _guess_coefficients(dim)
    shrink = lax.rsqrt(surprisal + 1)
    return jnp.square(surprisal * shrink) * polynomial(coefficients, shrink)


def fit_sweep(dims: np.ndarray, dtype: np.dtype, inverse: bool) -> Sweep:
    """The fits of each dimension. Only an `inverse` function needs the first guess."""
    distinct, places = np.unique(dims, return_inverse=True)

    def gather(fit: Callable[[int], float | list[float]]) -> np.ndarray:
        # The extra dimension gives even an empty sweep the right number of coefficients.
        table = np.array([fit(dim) for dim in [*distinct.tolist(), 2]], np.float64)
        return table.T[..., places.reshape(dims.shape)].astype(dtype)

    fits = (
        gather(float),
        gather(_hemisphere_factor),
        gather(_stretch),
        list(gather(lambda dim: _cap_coefficients(dim, dtype == np.float64))),
        list(gather(_guess_coefficients)) if inverse else [],
    )
    return Sweep(*jax.device_put(fits))
