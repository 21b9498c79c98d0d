"""Sines and cosines on [0, π], as polynomials that keep their relative accuracy."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, fit_polynomial, is_double, polynomial, tiny
from jaxcone._math.logarithms import log1p, log_or_minus_infinity
from jaxcone._math.traces import traced_once

_HALF_PI_FLOAT64_ERROR = 6.123233995736766e-17
_ARCTAN_REMAINDER = fit_polynomial(lambda s: (np.arctan(s**0.5) / s**0.5 - 1) / s, 8, 0, 1)


def _sine_series(x: Array, terms: int) -> Array:
    """The first `terms` terms of the Taylor series of sin x."""
    tail = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, terms)]
    return x + x * (x * x * polynomial(tail, x * x))


def _cosine_series(x: Array, terms: int) -> Array:
    """The first `terms` terms of the Taylor series of cos x."""
    return polynomial([(-1) ** k / math.factorial(2 * k) for k in range(terms)], x * x)


def past_quarter_turns(angle: Array, turns: Array) -> Array:
    """angle − turns·π/2 for 0 to 2 turns, with π carried to twice the working precision."""
    head = float(np.asarray(math.pi / 2, angle.dtype))
    tail = math.pi / 2 - head + _HALF_PI_FLOAT64_ERROR
    # This `maximum` changes no value. Without it XLA adds `head` and `tail` together first, which
    # rounds the tail away.
    return jnp.maximum(angle - turns * head, -4.0) - turns * tail


@jax.custom_jvp
@traced_once
def sincos_0_to_pi(angle: Array) -> tuple[Array, Array]:
    """Sine and cosine on [0, π], to full relative accuracy. The sine is never negative.

    On CPU this is several times faster than `jnp.sin`, which does not vectorise.
    """
    terms = 9 if is_double(angle) else 5
    first, last = angle < math.pi / 4, angle > 3 * math.pi / 4
    one = jnp.ones_like(angle)
    rest = past_quarter_turns(angle, jnp.where(first, 0, jnp.where(last, 2, one)))
    sin = _sine_series(rest, terms)
    cos = _cosine_series(rest, terms + 1)
    return (
        jnp.where(first, sin, jnp.where(last, jnp.maximum(-sin, 0), cos)),
        jnp.where(first, cos, jnp.where(last, -cos, -sin)),
    )


@sincos_0_to_pi.defjvp
def _sincos_0_to_pi_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    sin, cos = sincos_0_to_pi(*primals)
    return (sin, cos), (cos * tangents[0], -sin * tangents[0])


def sin_versine_within_pi(angle: Array) -> tuple[Array, Array]:
    """sin θ and 1 − cos θ on [−π, π]. Both keep their relative accuracy near 0."""
    half, terms = angle / 2, 11 if is_double(angle) else 7
    sin = _sine_series(half, terms)
    return 2 * sin * _cosine_series(half, terms + 1), 2 * sin * sin


def _alternating_sign(whole: Array) -> Array:
    return 1 - 2 * abs(whole - 2 * jnp.round(whole / 2))


@jax.custom_jvp
def sincos_of_half_turns(t: Array) -> tuple[Array, Array]:
    """The sine and cosine of π·t, for a finite t. At whole numbers they are exactly 0 and ±1."""
    whole = jnp.round(t)
    sin, versine = sin_versine_within_pi(math.pi * (t - whole))
    return _alternating_sign(whole) * sin, _alternating_sign(whole) * (1 - versine)


@sincos_of_half_turns.defjvp
def _sincos_of_half_turns_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    sin, cos = sincos_of_half_turns(*primals)
    return (sin, cos), (math.pi * cos * tangents[0], -math.pi * sin * tangents[0])


def log_sin_0_to_pi(angle: Array) -> Array:
    """log sin(angle), keeping its relative accuracy near π/2; -inf at the poles."""
    sin, cos = sincos_0_to_pi(angle)
    near_equator = abs(cos) < 0.7
    from_cos = 0.5 * log1p(-jnp.where(near_equator, cos * cos, 0))
    return jnp.where(near_equator, from_cos, log_or_minus_infinity(sin))


def angle_from_sin_cos_no_grad(
    sin: Array, cos: Array, quotient: Callable[[Array, Array], Array] = divide
) -> Array:
    """θ in [0, π], for a sine that is not negative.

    On CPU `jnp.arctan2` does not vectorise, and this does. The `quotient` divides the smaller of
    the two by the larger, and a small θ is only as accurate as that.
    """
    if is_double(sin):
        return jnp.arctan2(sin, cos)
    ratio = quotient(jnp.minimum(sin, abs(cos)), jnp.maximum(sin, abs(cos)))
    rest = ratio + ratio * (ratio * ratio * polynomial(_ARCTAN_REMAINDER, ratio * ratio))
    steep = sin > abs(cos)
    turns = jnp.where(steep, 1, jnp.where(cos < 0, 2, jnp.zeros_like(rest)))
    return turns * (math.pi / 2) + jnp.where(steep ^ (cos < 0), -rest, rest)


def angle_from_versines(versine: Array, vercosine: Array) -> Array:
    """θ from 1 − cos θ and 1 + cos θ. At 0 and π its derivative is infinite, and its gradient 0."""
    inside = (versine >= tiny(versine)) & (vercosine >= tiny(vercosine))
    is_acute = versine < vercosine
    versine, vercosine = (jnp.where(inside, x, 1) for x in (versine, vercosine))
    value = angle_from_sin_cos_no_grad(jnp.sqrt(versine * vercosine), (vercosine - versine) / 2)
    angle = with_gradient(value, 2 * jnp.arctan2(jnp.sqrt(versine), jnp.sqrt(vercosine)))
    return jnp.where(inside, angle, jnp.where(is_acute, 0, jnp.full_like(angle, math.pi)))
