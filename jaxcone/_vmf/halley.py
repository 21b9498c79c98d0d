"""Draw the angle on the whole sphere, with no table.

The normaliser has a closed form, so the CDF at a point costs one quadrature, over its shorter
tail. From a fitted guess, Halley's method (DLMF §3.8(v)) on the log of that tail seldom needs a
second step. Holding the level fixed gives, for the density f and the mean cosine A,

    f(θ)·dθ = −(∫ (cos t − A)·f(t) dt from 0 to θ)·dκ.

An angle is given by its *rapidity* y = log(tan(θ/2) / tan(θ*/2)) from the saddle point θ* of
Debye's expansion. The guess is a polynomial in cos θ* and the level's score, ±√(−log 4u(1 − u)).
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial.polynomial import polyval2d, polyvander2d

from jaxcone._angle.fits import hemisphere_factor
from jaxcone._angle.implicit import Polar
from jaxcone._angle.moments import Point, Profile, gauss_legendre, reach
from jaxcone._math.compiling import Terms, sum_terms
from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, is_double, polynomial
from jaxcone._math.logarithms import exp, expm1, log, log1p
from jaxcone._math.random import Level, Stream
from jaxcone._math.traces import traced_once
from jaxcone._math.trigonometry import angle_from_sin_cos_no_grad
from jaxcone._vmf.point_mass import split_infinite
from jaxcone._vmf.sphere import expand, mean_cos, mean_versine, starting_order

_NODES = 16
# A polynomial of a higher degree than the last of these would cancel in float32.
_GUESS_DEGREES = 7, 11
_MOST_STEPS = 6  # Each step cubes the error, so a guess that needs more will never converge.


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
def _fit_guess(dim: int, order: float, bits: int, degree: int) -> Guess:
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


def _tail(
    dim: int, kappa: Array, polar: Polar, side: Array, integrand: Callable[[Point], Array]
) -> Array:
    """An integral over the tail to one side (±1) of an angle, at which the height is 1."""
    fixed_kappa, sin, cos = lax.stop_gradient((kappa, polar.sin, polar.cos))
    far = reach(dim, fixed_kappa, sin, cos, side, 38 if is_double(sin) else 17)
    width = jnp.minimum(far, angle_from_sin_cos_no_grad(sin, -side * cos))
    width, zero = with_gradient(width, -side * polar.angle), jnp.zeros_like(width)
    profile = Profile(dim, kappa, polar.angle, polar.sin, polar.cos, zero, width)

    def term(place: Array, weight: Array) -> Terms:
        return (weight * integrand(profile.at(side * width * place)),)

    return width * sum_terms(term, *gauss_legendre(_NODES, width), unroll=_NODES)[0]


def _from_half_tangent(tan: Array) -> Polar:
    shrink = divide(1.0, 1 + tan * tan)
    sin, cos = 2 * tan * shrink, (1 - tan) * (1 + tan) * shrink
    return Polar(angle_from_sin_cos_no_grad(sin, cos), sin, cos)


def _count_steps(dim: int, error: float, eps: float) -> int:
    """The steps after which the error is below the rounding of an angle that spans 1/√dim."""
    for steps in range(1, _MOST_STEPS + 1):
        if (error := error**3 / 4) <= 4 * eps * math.sqrt(dim):
            return steps
    raise ArithmeticError(f"The guess in {dim} dimensions is too poor for Halley's method.")


def _plan(dim: int, order: float, kappa: Array) -> tuple[Guess, int]:
    """The shorter guess, unless the longer one saves a step, and the number of steps."""
    info = jnp.finfo(kappa.dtype)
    guesses = (_fit_guess(dim, order, info.bits - 1, degree) for degree in _GUESS_DEGREES)
    plans = ((guess, _count_steps(dim, guess.error, float(info.eps))) for guess in guesses)
    return min(plans, key=lambda plan: plan[1])


def _side(level: Level) -> Array:
    return jnp.where(level.below < 0.5, -1, jnp.ones_like(level.below))


@traced_once
def _solve(dim: int, kappa: Array, level: Level) -> Polar:
    order, (root, amplitude, _), side = starting_order(dim, kappa), expand(dim, kappa), _side(level)
    # Angles are measured from the saddle point θ* of Debye's expansion, where the normaliser's
    # exponent cancels against the density's.
    cos, sin = divide(kappa, order + root), jnp.sqrt(divide(2 * order, order + root))
    tan = divide(sin, 1 + cos)
    # The target is the level's fraction of the integral over θ of the density, which is 1 at θ*.
    # The density in y would put another sin θ in both logs below, and their rounding in the angle
    # of a rare level.
    target = jnp.minimum(*level) * (2 * hemisphere_factor(dim) / (dim - 1) * amplitude)

    def improve(_: int, y: Array) -> Array:
        polar, excess = _from_half_tangent(tan * exp(y)), expm1(2 * y)
        growth = excess * (sin * tan / 2)
        log_density = (dim - 2.0) * (y - log1p(growth)) - order * cos * divide(excess, 1 + growth)
        density_over_tail = divide(1.0, _tail(dim, kappa, polar, side, lambda x: x.height))
        hazard = polar.sin * density_over_tail
        newton = divide(log_density - log(target * density_over_tail), hazard)
        bend = side * ((dim - 1.0) * polar.cos - kappa * polar.sin * polar.sin) + hazard
        return y + side * divide(newton, jnp.maximum(1 + newton * bend / 2, 0.5))

    guess, steps = _plan(dim, order, kappa)
    y = lax.fori_loop(0, steps, improve, guess(level, cos))
    return _from_half_tangent(tan * exp(y))


@traced_once
def _derivative_in_concentration(dim: int, kappa: Array, level: Level, polar: Polar) -> Array:
    """∂θ/∂κ."""
    versine = divide(polar.sin * polar.sin, 1 + abs(polar.cos))
    above_mean = jnp.where(
        polar.cos > 0.5, mean_versine(dim, kappa) - versine, polar.cos - mean_cos(dim, kappa)
    )
    side = _side(level)
    return side * _tail(dim, kappa, polar, side, lambda x: x.height * (x.delta_cos + above_mean))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _invert(dim: int, kappa: Array, level: Level) -> Polar:
    """The angle whose CDF is `level`, differentiable in a finite κ."""
    return _solve(dim, kappa, level)


@_invert.defjvp
def _invert_jvp(
    dim: int, primals: tuple[Array, Level], tangents: tuple[Array, Level]
) -> tuple[Polar, Polar]:
    polar = _invert(dim, *primals)
    d_angle = _derivative_in_concentration(dim, *primals, polar) * tangents[0]
    return polar, Polar(d_angle, polar.cos * d_angle, -polar.sin * d_angle)


class WholeSphereAngle(NamedTuple):
    """The distribution of the angle on the whole sphere. It has nothing to precompute."""

    concentration: Array

    @property
    def iterates(self) -> bool:
        return True

    def precompute(self, dim: int) -> int:
        return dim

    def draw(self, precomputed: int, stream: Stream) -> Polar:
        infinite, kappa = split_infinite(self.concentration)
        found = _invert(precomputed, kappa, stream.level(kappa.dtype))
        return Polar(*(jnp.where(infinite, *pair) for pair in zip((0, 0, 1), found, strict=True)))
