"""The angle of the cap that has a given fraction of the sphere: the paper's Θ⁻¹."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxcone._angle.band import find_mode
from jaxcone._angle.density import edge_densities
from jaxcone._angle.fits import DimOrSweep
from jaxcone._angle.solvers.inverse import solve_deviance
from jaxcone._math.floats import is_positive, positive_or_one
from jaxcone._math.logarithms import exp, expm1, log_or_minus_infinity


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
