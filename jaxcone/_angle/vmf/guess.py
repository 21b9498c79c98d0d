"""A first guess at the angle's quantile on the whole sphere, fitted on the host at trace time.

An angle is given by its *rapidity* y = log(tan(θ/2) / tan(θ*/2)) from the saddle point θ* of
Debye's expansion. The guess is a polynomial in cos θ* and the level's score, ±√(−log 4u(1 − u)).
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.polynomial import polyval2d, polyvander2d

from jaxcone._math.floats import polynomial
from jaxcone._math.logarithms import log
from jaxcone._math.random import Level


class Guess(NamedTuple):
    coefficients: list[list[float]]
    largest_score: float
    # This is the guess's worst error, in the unit in which a step of Halley's method cubes it.
    error: float

    def __call__(self, level: Level, cos: Array) -> Array:
        below, above, centred = (x.astype(jnp.float32) for x in (*level, 2 * cos - 1))
        score = jnp.sqrt(jnp.maximum(-log(4 * below * above), 0)) * (1 / self.largest_score)
        terms = [polynomial(row, centred) for row in self.coefficients]
        return polynomial(terms, jnp.where(below < 0.5, -score, score)).astype(cos.dtype)


def _quantiles(
    dim: int, order: float, cos: float, logits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rapidities at these logits, and the logit's derivative there, by trapezoids."""
    y = np.sinh(np.linspace(-4.8, 4.8, 2001)) / math.sqrt(dim - 1)
    excess = np.expm1(2 * y)
    growth = excess * (1 - cos) / 2
    log_density = (dim - 1) * (y - np.log1p(growth)) - order * cos * excess / (1 + growth)
    terms = np.maximum(log_density, -600) + np.log(np.gradient(y))
    cells = np.logaddexp(terms[1:], terms[:-1])
    below, above = (np.logaddexp.accumulate(x)[:-1] for x in (cells, cells[::-1]))
    known, y = below - above[::-1], y[1:-1]
    found = np.interp(logits, known, y)
    return found, np.interp(found, y, np.gradient(known, y))


@functools.lru_cache(256)
def fit_guess(dim: int, order: float, bits: int, degree: int) -> Guess:
    """Fit a guess for levels down to 2^(−bits), about the saddle point of this Bessel order.

    The degree is that in the score. In the cosine it is one more.
    """
    largest = math.sqrt((bits - 2) * math.log(2))
    scores, cosines = np.cos(np.linspace(0, np.pi, 41)), np.cos(np.linspace(0, np.pi, 25))
    squared = (largest * scores) ** 2
    logits = np.sign(scores) * (squared + 2 * np.log1p(np.sqrt(-np.expm1(-squared))))
    table = [_quantiles(dim, order, (1 + x) / 2, logits) for x in cosines]
    rapidities, derivatives = np.transpose(table, (1, 2, 0))
    weights = (derivatives / (1.6 + 2 * np.sqrt(squared[:, None])) ** (2 / 3)).ravel()
    basis = polyvander2d(*np.meshgrid(scores, cosines, indexing="ij"), (degree, degree + 1))
    basis, target = basis.reshape(len(weights), -1) * weights[:, None], rapidities.ravel() * weights
    fitted = np.linalg.lstsq(basis, target, rcond=None)[0]
    fitted = fitted.reshape(degree + 1, -1)
    # The guess is evaluated in float32, whose rounding a long polynomial magnifies.
    rows, columns = (x.astype(np.float32) for x in np.meshgrid(scores, cosines, indexing="ij"))
    found = polyval2d(rows, columns, fitted.astype(np.float32))
    return Guess(fitted.tolist(), largest, float(abs(found.ravel() * weights - target).max()))
