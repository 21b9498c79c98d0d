"""Coordinates y ∈ R^k for a cone in dimension k + 1, in which samplers and guides can roam.

y's direction is the direction around the axis. Its length r sets the angle θ through

    θ^k = lo^k + (hi^k − lo^k)·ψ^k,      ψ = √(1 − exp(−r²)).

The uniform law then has Gaussian tails in y and a bounded density at y = 0, hollow or not.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxcone._math.derivatives import with_slope
from jaxcone._math.elementary import log1p, positive_or_one, sincos, tiny
from jaxcone._vectors.direction import Direction, is_last, make_direction, row_dot
from jaxcone._vectors.rotation import rotate, rotate_back
from jaxcone._vectors.separation import separate_rows


def _log_hole(k: float, lo: Array, hi: Array) -> tuple[Array, Array]:
    """log (lo/hi)^k and log(1 − (lo/hi)^k)."""
    hole = jnp.where(lo > 0, k * jnp.log(positive_or_one(lo) / positive_or_one(hi)), -1e30)
    return hole, jnp.log(-jnp.expm1(hole))


def _off_origin(y: Array) -> Array:
    """The origin has no direction, so a point beside it stands in."""
    nudge = tiny(y) ** 0.25
    at_origin = (row_dot(y, y) < nudge**2)[..., None]
    return with_slope(jnp.where(at_origin & is_last(y), nudge, y), y)


def _log_ratio(squared: Array) -> Array:
    """log(ψ/r), from r²."""
    small = squared < 1e-3
    safe = jnp.where(small, 1, squared)
    return jnp.where(small, squared * (squared / 48 - 1 / 4), jnp.log(-jnp.expm1(-safe) / safe) / 2)


def _angle(k: float, squared: Array, lo: Array, hi: Array) -> Array:
    log_psi = jnp.log(squared) / 2 + _log_ratio(squared)
    hole, rest = _log_hole(k, lo, hi)
    return hi * jnp.exp(jnp.minimum(jnp.logaddexp(hole, rest + k * log_psi), 0) / k)


def to_cone(dim: int, y: Array, axis: Direction, lo: Array, hi: Array) -> Array:
    y = _off_origin(y)
    squared = row_dot(y, y)
    sin, cos = sincos(_angle(dim - 1.0, squared, lo, hi))
    tangent = (sin / jnp.sqrt(squared))[..., None] * y
    return rotate(jnp.concatenate([tangent, cos[..., None]], -1), axis)


def log_jacobian(dim: int, y: Array, lo: Array, hi: Array) -> Array:
    """The log of surface area on the cone per volume of y."""
    k, y = dim - 1.0, _off_origin(y)
    squared = row_dot(y, y)
    theta = _angle(k, squared, lo, hi)
    small = theta < 0.01
    safe = jnp.where(small, 1, theta)
    log_sinc = jnp.log(jnp.maximum(sincos(safe)[0], tiny(y)) / safe)
    log_sinc = jnp.where(small, -(theta**2) / 6 - theta**4 / 180, log_sinc)
    scale = k * jnp.log(hi) + _log_hole(k, lo, hi)[1]
    return scale + (k - 1) * log_sinc + (k - 2) * _log_ratio(squared) - squared


def from_cone(dim: int, x: Direction, axis: Direction, lo: Array, hi: Array) -> Array:
    k = dim - 1.0
    theta, (offset,) = separate_rows(x, axis)
    hole, rest = _log_hole(k, lo, hi)
    power = k * jnp.log(positive_or_one(theta) / hi)
    beyond = (theta > 0) & (power > hole)
    log_psi = (power + jnp.log(-jnp.expm1(jnp.where(beyond, hole - power, -1))) - rest) / k
    # The outer rim is at infinity, so points on it are moved just inside.
    log_psi = jnp.minimum(log_psi, math.log1p(-float(jnp.finfo(hi.dtype).eps)))
    small = log_psi < -10
    radius = jnp.sqrt(-log1p(-jnp.exp(2 * jnp.where(small, -1, log_psi))))
    radius = jnp.where(small, jnp.exp(log_psi) * (1 + jnp.exp(2 * log_psi) / 4), radius)
    around = rotate_back(make_direction(offset, hi.dtype).unit, axis)[..., :-1]
    return jnp.where(beyond, radius, 0)[..., None] * around
