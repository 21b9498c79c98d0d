"""Caps: the angle of one with a given area, which is the paper's Θ⁻¹, and the area that two share.

The circle of latitude θ about the first axis meets the second cap in a cap of its own, one
dimension down, whose half-angle φ(θ) is a corner of the triangle with sides θ, `apart`, `second`.
So the shared fraction is ∫ f(θ)·cone_fraction(dim − 1, φ(θ)) dθ, in which nothing cancels.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._angle.band import find_mode
from jaxcone._angle.density import edge_densities, log_fraction, sphere_log_density
from jaxcone._angle.fits import Dim, DimOrSweep
from jaxcone._angle.uniform import solve_deviance
from jaxcone._math.floats import is_double, is_positive, positive_or_one
from jaxcone._math.logarithms import exp, expm1, log, log_or_minus_infinity, logsumexp
from jaxcone._math.trigonometry import log_sin_0_to_pi, sincos_0_to_pi


@jax.custom_jvp
def _acute_angle(dim: DimOrSweep, log_fraction: Array) -> Array:
    """The angle of a cap that is at most a hemisphere."""
    zero = jnp.zeros((), log_fraction.dtype)
    equator = find_mode(dim, zero, zero + math.pi)
    deviance = solve_deviance(dim, equator, jnp.maximum(-log_fraction - math.log(2), 0))
    return jnp.arctan2(exp(-deviance / 2), equator.cos_at(deviance))


@_acute_angle.defjvp
def _acute_angle_jvp(
    primals: tuple[DimOrSweep, Array], tangents: tuple[DimOrSweep, Array]
) -> tuple[Array, Array]:
    # d(log fraction)/dθ is the cap's own density at its rim.
    dim, angle = primals[0], _acute_angle(*primals)
    rate = edge_densities(dim, jnp.zeros_like(angle), angle)[1]
    return angle, jnp.where(is_positive(rate), 1 / positive_or_one(rate), 0) * tangents[1]


def _unfold(dim: DimOrSweep, acute: Array, log_smaller_cap: Array) -> Array:
    angle = _acute_angle(dim, log_smaller_cap)
    return jnp.where(acute, angle, math.pi - angle)


def cap_from_fraction(dim: DimOrSweep, fraction: Array) -> Array:
    acute = fraction <= 0.5
    angle = _unfold(dim, acute, log_or_minus_infinity(jnp.where(acute, fraction, 1 - fraction)))
    return jnp.where(dim - 2.0 == 0, math.pi * fraction, angle)


def cap_from_log_fraction(dim: DimOrSweep, log_fraction: Array) -> Array:
    acute = log_fraction <= -math.log(2)
    angle = _unfold(
        dim, acute, jnp.where(acute, log_fraction, log_or_minus_infinity(-expm1(log_fraction)))
    )
    return jnp.where(dim - 2.0 == 0, math.pi * exp(log_fraction), angle)


def _positive_sin(x: Array) -> Array:
    return jnp.where(x < math.pi, sincos_0_to_pi(jnp.clip(x, 0, math.pi))[0], 0)


def _corner(theta: Array, apart: Array, opposite: Array) -> Array:
    """φ(theta), by the spherical half-angle formula; 0 or π if the sides make no triangle."""
    gap = theta - opposite
    meets = _positive_sin((apart - gap) / 2), _positive_sin((opposite + theta - apart) / 2)
    misses = _positive_sin((apart + gap) / 2), _positive_sin((theta + apart + opposite) / 2)
    crosses = functools.reduce(jnp.logical_and, map(is_positive, (*meets, *misses)))
    (a, b), (c, d) = ((jnp.where(crosses, x, 1) for x in pair) for pair in (meets, misses))
    corner = 2 * jnp.arctan2(jnp.sqrt(a) * jnp.sqrt(b), jnp.sqrt(c) * jnp.sqrt(d))
    inside = ~is_positive(misses[0]) | ~is_positive(misses[1])
    return jnp.where(crosses, corner, jnp.where(inside, math.pi, jnp.zeros_like(corner)))


def _log_circle_fraction(dim: int, corner: Array) -> Array:
    if dim == 2:  # A circle of latitude is then two points, of which a cap holds 0, 1 or 2.
        fraction = jnp.where(
            corner >= math.pi, 1, jnp.where(is_positive(corner), 0.5, jnp.zeros_like(corner))
        )
        return log(fraction)
    return log_fraction(Dim(dim - 1), jnp.zeros_like(corner), corner)


def _log_partial_circles(dim: int, start: Array, stop: Array, apart: Array, second: Array) -> Array:
    """The integral over the circles in [start, stop], which the second cap's rim crosses."""
    (sin_apart, cos_apart), (sin_second, cos_second) = sincos_0_to_pi(apart), sincos_0_to_pi(second)
    # The integrand turns sharply only at the equator, where φ is π/2, and where the second rim is
    # furthest from the plane of the axes. Tanh-sinh nodes (Takahasi and Mori, 1974) crowd there at
    # every scale.
    leg = jnp.sqrt(abs(sin_second - sin_apart)) * jnp.sqrt(sin_second + sin_apart)
    square = jnp.arctan2(leg, jnp.where(cos_apart < 0, -cos_second, cos_second))
    furthest = jnp.arctan2(jnp.hypot(sin_second, cos_second * sin_apart), cos_second * cos_apart)
    # The equator is derived from `start` so that it has the same sharding as the others.
    turns = [start, 0 * start + math.pi / 2, square, furthest, stop]
    ends = jnp.sort(jnp.clip(jnp.stack(turns, -1), start[..., None], stop[..., None]), -1)

    step, reach = (1 / 32, 3.25) if is_double(start) else (1 / 12, 2.75)
    t = np.arange(-reach, reach + step / 2, step).reshape((1,) * ends.ndim + (-1,))
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    log_weights = np.log(step * np.pi / 4 * np.cosh(t) / np.cosh(np.pi / 2 * np.sinh(t)) ** 2)

    widths = jnp.diff(ends)[..., None]
    theta = ends[..., :-1, None] + widths * nodes.astype(start.dtype)
    corner = _corner(theta, apart[..., None, None], second[..., None, None])
    terms = sphere_log_density(dim, theta) + _log_circle_fraction(dim, corner)
    return logsumexp(terms + log(widths) + log_weights.astype(start.dtype), axis=(-2, -1))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_lens_fraction(dim: int, angle1: Array, angle2: Array, apart: Array) -> Array:
    first, second, apart = jnp.broadcast_arrays(
        jnp.minimum(angle1, angle2), jnp.maximum(angle1, angle2), apart
    )
    zero = jnp.zeros_like(first)
    # Circles nearer than `start`, or further than `stop`, are wholly in or out of the second cap.
    wraps = second + apart > math.pi
    start = jnp.minimum(abs(second - apart), first)
    stop = jnp.where(wraps, (math.pi - second) + (math.pi - apart), second + apart)
    stop = jnp.clip(stop, start, first)
    parts = [
        jnp.where(second > apart, log_fraction(dim, zero, start), -jnp.inf),
        _log_partial_circles(dim, start, stop, apart, second),
        jnp.where(wraps, log_fraction(dim, stop, first), -jnp.inf),
    ]
    return jnp.minimum(logsumexp(jnp.stack(parts), axis=0), log_fraction(dim, zero, first))


@log_lens_fraction.defjvp
def _log_lens_fraction_jvp(
    dim: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    # Widening a cap adds the part of its rim that is in the other. Parting the axes removes
    # h^(dim−2)/2π, where h is the height of the rims' crossing above the plane of the axes.
    angle1, angle2, apart = primals
    value = log_lens_fraction(dim, *primals)
    meet = jnp.isfinite(value)

    def over_lens(log_part: Array, present: Array) -> Array:
        present &= meet & jnp.isfinite(log_part)
        return exp(jnp.where(present, log_part, -jnp.inf) - jnp.where(present, value, 0))

    def widening(angle: Array, corner: Array) -> Array:
        return over_lens(
            sphere_log_density(dim, angle) + _log_circle_fraction(dim, corner), is_positive(corner)
        )

    corner1, corner2 = _corner(angle1, apart, angle2), _corner(angle2, apart, angle1)
    crosses = is_positive(corner1) & (corner1 < math.pi)
    log_height = jnp.where(crosses, log_sin_0_to_pi(angle1) + log_sin_0_to_pi(corner1), 0)
    parting = -over_lens(float(dim - 2) * log_height - math.log(2 * math.pi), crosses)
    partials = widening(angle1, corner1), widening(angle2, corner2), parting
    terms = [partial * tangent for partial, tangent in zip(partials, tangents, strict=True)]
    return value, terms[0] + terms[1] + terms[2]
