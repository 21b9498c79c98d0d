"""Coordinates x ∈ R^k for a cone in dimension k + 1, in which samplers and guides can roam.

x's direction is the direction around the axis. Its length r sets the angle θ through

    θ^k = lo^k + (hi^k − lo^k)·ψ^k,      ψ = √(1 − exp(−r²)).

The uniform distribution then has Gaussian tails in x and a bounded density at x = 0, hollow or not.
"""

import math

import jax.numpy as jnp
from jax import Array

from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, is_positive, positive_or_one, tiny
from jaxcone._math.logarithms import exp, expm1, log, log1p, log_or_minus_infinity, logsumexp
from jaxcone._math.trigonometry import past_quarter_turns, sincos_0_to_pi
from jaxcone._vectors.rotation import rotate, rotate_back
from jaxcone._vectors.separation import angle_apart, find_bearing
from jaxcone._vectors.space import Direction, Space, is_last

# Beyond this r², hi − θ falls exactly as exp(−r²), and would soon underflow.
_FAR = 50.0


def _log_hole(k: float, lo: Array, hi: Array) -> tuple[Array, Array]:
    """log (lo/hi)^k and log(1 − (lo/hi)^k)."""
    hole = jnp.where(lo > 0, k * log(positive_or_one(lo) / positive_or_one(hi)), -1e30)
    return hole, log(-expm1(hole))


def _off_origin(x: Array) -> Array:
    """The origin has no direction, so a point beside it stands in."""
    nudge = tiny(x) ** 0.25
    at_origin = ((x * x).sum(-1) < nudge**2)[..., None]
    return with_gradient(jnp.where(at_origin & is_last(x), nudge, x), x)


def _log_ratio(squared: Array) -> Array:
    """log(ψ/r), from r²."""
    small = squared < 1e-3
    safe = jnp.where(small, 1, squared)
    return jnp.where(small, squared * (squared / 48 - 1 / 4), log(-expm1(-safe) / safe) / 2)


def _log_shrinkage(k: float, squared: Array, lo: Array, hi: Array) -> Array:
    """log(θ/hi), to full relative accuracy."""
    far = squared > 1
    log_psi = jnp.where(
        far, log1p(-exp(-jnp.where(far, squared, 1))) / 2, log(squared) / 2 + _log_ratio(squared)
    )
    hole, rest = _log_hole(k, lo, hi)
    loss = exp(rest) * expm1(k * log_psi)
    slight = loss > -0.5
    direct = logsumexp(jnp.stack(jnp.broadcast_arrays(hole, rest + k * log_psi)), 0)
    return jnp.where(slight, log1p(jnp.where(slight, loss, 0)), direct) / k


def _log_sinc(angle: Array) -> Array:
    small = angle < 0.01
    safe = jnp.where(small, 1, angle)
    return jnp.where(
        small, -(angle**2) / 6 - angle**4 / 180, log(divide(sincos_0_to_pi(safe)[0], safe))
    )


def to_cone(space: Space, x: Array, axis: Direction, inner_angle: Array, angle: Array) -> Array:
    lo, hi = inner_angle, angle
    x = _off_origin(x)
    squared = (x * x).sum(-1)
    sin, cos = sincos_0_to_pi(hi * exp(_log_shrinkage(space.dim - 1.0, squared, lo, hi)))
    tangent = (sin / jnp.sqrt(squared))[..., None] * x
    return rotate(space, jnp.concatenate([tangent, cos[..., None]], -1), axis)


def log_jacobian(space: Space, x: Array, inner_angle: Array, angle: Array) -> Array:
    """The log of surface area on the cone per volume of x."""
    lo, hi = inner_angle, angle
    k, x = space.dim - 1.0, _off_origin(x)
    squared = (x * x).sum(-1)
    nearer = jnp.minimum(squared, _FAR)
    shrinkage = _log_shrinkage(k, nearer, lo, hi)
    theta = hi * exp(shrinkage)
    # θ soon rounds to hi. If that is π, its sine lives on only in the gap between the two.
    obtuse = theta > math.pi / 2
    log_gap = log(jnp.where(obtuse, -hi * expm1(shrinkage), 1)) - (squared - nearer)
    spare = jnp.maximum(-past_quarter_turns(hi, jnp.full_like(hi, 2)), 0)
    log_rest = logsumexp(jnp.stack(jnp.broadcast_arrays(log_or_minus_infinity(spare), log_gap)), 0)
    log_sinc = _log_sinc(jnp.where(obtuse, exp(log_rest), theta))
    log_sinc += jnp.where(obtuse, log_rest - log(jnp.where(obtuse, theta, 1)), 0)
    scale = k * log(hi) + _log_hole(k, lo, hi)[1]
    return scale + (k - 1) * log_sinc + (k - 2) * _log_ratio(squared) - squared


def from_cone(space: Space, y: Array, axis: Direction, inner_angle: Array, angle: Array) -> Array:
    """The inverse, for the point's direction. Zero, the whole sphere's mean, goes to x = 0."""
    direction = space.make_direction(y)
    lo, hi = inner_angle, angle
    k = space.dim - 1.0
    theta, toward = angle_apart(space, direction, axis), find_bearing(space, direction, axis)[1]
    hole, rest = _log_hole(k, lo, hi)
    power = k * log(positive_or_one(theta) / hi)
    beyond = direction.valid & is_positive(theta) & (power > hole)
    log_psi = (power + log(-expm1(jnp.where(beyond, hole - power, -1))) - rest) / k
    # The outer rim is at infinity, so points on it are moved just inside.
    log_psi = jnp.minimum(log_psi, math.log1p(-float(jnp.finfo(hi.dtype).eps)))
    small = log_psi < -10
    radius = jnp.sqrt(-log1p(-exp(2 * jnp.where(small, -1, log_psi))))
    radius = jnp.where(small, exp(log_psi) * (1 + exp(2 * log_psi) / 4), radius)
    # Opposite the axis, any direction will do.
    around = space.make_direction(rotate_back(toward, axis))
    unit = jnp.where(around.valid[..., None], around.unit, is_last(toward, back=1).astype(hi.dtype))
    return jnp.where(beyond, radius, 0)[..., None] * unit[..., :-1]
