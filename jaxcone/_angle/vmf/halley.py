"""Draw the angle on the whole sphere, with no table.

The normaliser has a closed form, so the CDF at a point costs one quadrature, over its shorter
tail. From a fitted guess, Halley's method (DLMF §3.8(v)) on the log of that tail seldom needs a
second step. Holding the level fixed gives, for the density f and the mean cosine A,

    f(θ)·dθ = −(∫ (cos t − A)·f(t) dt from 0 to θ)·dκ.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.distribution import Polar
from jaxcone._angle.fits import hemisphere_factor
from jaxcone._angle.vmf.bessel import expand, starting_order
from jaxcone._angle.vmf.guess import Guess, fit_guess
from jaxcone._angle.vmf.point_mass import split_infinite
from jaxcone._angle.vmf.profile import Point, Profile, gauss_legendre, reach
from jaxcone._angle.vmf.sphere import mean_cos, mean_versine
from jaxcone._math.compiling import Terms, sum_terms
from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, is_double
from jaxcone._math.logarithms import exp, expm1, log, log1p
from jaxcone._math.random import Level, Stream
from jaxcone._math.trigonometry import angle_from_sin_cos_no_grad

_NODES = 16
# A polynomial of a higher degree than the last of these would cancel in float32.
_GUESS_DEGREES = 7, 11
_MOST_STEPS = 6  # Each step cubes the error, so a guess that needs more will never converge.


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


def _plan(dim: int, order: float, like: Array) -> tuple[Guess, int]:
    """The shorter guess, unless the longer one saves a step, and the number of steps."""
    info = jnp.finfo(like.dtype)
    guesses = (fit_guess(dim, order, info.bits - 1, degree) for degree in _GUESS_DEGREES)
    plans = ((guess, _count_steps(dim, guess.error, float(info.eps))) for guess in guesses)
    return min(plans, key=lambda plan: plan[1])


def _side(level: Level) -> Array:
    return jnp.where(level.below < 0.5, -1, jnp.ones_like(level.below))


@jax.jit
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


@jax.jit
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
    step = _derivative_in_concentration(dim, *primals, polar) * tangents[0]
    return polar, Polar(step, polar.cos * step, -polar.sin * step)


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
