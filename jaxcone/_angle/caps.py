"""The angle of the cap that has a given share of the sphere: the paper's Θ⁻¹."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxcone._angle.band import find_mode
from jaxcone._angle.density import density
from jaxcone._angle.solvers.inverse import solve_drop
from jaxcone._math.floats import positive_or_one
from jaxcone._math.logarithms import exp, expm1, log_or_minus_infinity


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _acute_angle(dim: int, log_fraction: Array) -> Array:
    """The angle of a cap that is at most a hemisphere."""
    zero = jnp.zeros((), log_fraction.dtype)
    equator = find_mode(dim, zero, zero + math.pi)
    drop = solve_drop(dim, equator, jnp.maximum(-log_fraction - math.log(2), 0))
    return jnp.arctan2(exp(-drop / 2), equator.cos_at(drop))


@_acute_angle.defjvp
def _acute_angle_jvp(
    dim: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    # d(log fraction)/dθ is the cap's own density at its rim.
    angle = _acute_angle(dim, *primals)
    rate = density(dim, angle, jnp.zeros_like(angle), angle)
    return angle, jnp.where(rate > 0, 1 / positive_or_one(rate), 0) * tangents[0]


def _unfold(dim: int, acute: Array, log_smaller_cap: Array) -> Array:
    angle = _acute_angle(dim, log_smaller_cap)
    return jnp.where(acute, angle, math.pi - angle)


def cap_from_fraction(dim: int, fraction: Array) -> Array:
    if dim == 2:
        return math.pi * fraction
    acute = fraction <= 0.5
    return _unfold(dim, acute, log_or_minus_infinity(jnp.where(acute, fraction, 1 - fraction)))


def cap_from_log_fraction(dim: int, log_fraction: Array) -> Array:
    if dim == 2:
        return math.pi * exp(log_fraction)
    acute = log_fraction <= -math.log(2)
    return _unfold(
        dim, acute, jnp.where(acute, log_fraction, log_or_minus_infinity(-expm1(log_fraction)))
    )
