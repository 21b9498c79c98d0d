"""Areas of cones, as fractions of the sphere, and their inverses: the paper's Θ and Θ⁻¹."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxcone._angle import density as _density
from jaxcone._angle.band import find_mode
from jaxcone._angle.lens import log_lens_fraction
from jaxcone._angle.solvers.inverse import solve_drop
from jaxcone._calls.call import Call, cone_angles
from jaxcone._calls.options import check_dim
from jaxcone._calls.values import ANGLE, LOG_PROBABILITY, PROBABILITY, Real
from jaxcone._math.elementary import positive_or_one, tiny


def cone_fraction(dim: int, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The fraction of the sphere's area that lies in a cone.

    It is the integral of sin^(dim−2) θ over [inner_angle, angle], divided by that over [0, π].
    The result has the angles' broadcast shape. It underflows to 0 in high dimensions, where
    `log_cone_fraction` does not.

    >>> print(jaxcone.cone_fraction(3, math.pi / 3).round(6))
    0.25
    """
    return Call("cone_fraction", cone_angles(angle, inner_angle), dim).evaluate(_density.fraction)


def log_cone_fraction(dim: int, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The natural logarithm of `cone_fraction`, accurate far below the range of floats.

    The result has the angles' broadcast shape. A cone of no width gives -inf, with gradient 0.

    >>> print(f"{-jaxcone.log_cone_fraction(500, math.pi / 3) / math.log(2):.1f} bits")
    108.4 bits
    """
    call = Call("log_cone_fraction", cone_angles(angle, inner_angle), dim)
    return call.evaluate(_density.log_fraction)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _acute_angle(dim: int, log_fraction: Array) -> Array:
    """The angle of a cap that is at most a hemisphere."""
    zero = jnp.zeros((), log_fraction.dtype)
    equator = find_mode(dim, zero, zero + math.pi)
    drop = solve_drop(dim, equator, jnp.maximum(-log_fraction - math.log(2), 0))
    return jnp.arctan2(jnp.exp(-drop / 2), equator.cos_at(drop))


@_acute_angle.defjvp
def _acute_angle_jvp(
    dim: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    # d(log fraction)/dθ is the cap's own density at its rim.
    angle = _acute_angle(dim, *primals)
    rate = _density.density(dim, angle, jnp.zeros_like(angle), angle)
    return angle, jnp.where(rate > 0, 1 / positive_or_one(rate), 0) * tangents[0]


def _safe_log(x: Array) -> Array:
    return jnp.where(x >= tiny(x), jnp.log(positive_or_one(x)), -jnp.inf)


def _unfold(dim: int, acute: Array, log_smaller_cap: Array) -> Array:
    angle = _acute_angle(dim, log_smaller_cap)
    return jnp.where(acute, angle, math.pi - angle)


def _from_fraction(dim: int, fraction: Array) -> Array:
    if dim == 2:
        return math.pi * fraction
    acute = fraction <= 0.5
    return _unfold(dim, acute, _safe_log(jnp.where(acute, fraction, 1 - fraction)))


def _from_log_fraction(dim: int, log_fraction: Array) -> Array:
    if dim == 2:
        return math.pi * jnp.exp(log_fraction)
    acute = log_fraction <= -math.log(2)
    return _unfold(dim, acute, jnp.where(acute, log_fraction, _safe_log(-jnp.expm1(log_fraction))))


def angle_from_fraction(dim: int, fraction: Real) -> Array:
    """The half-angle θ of the cap with cone_fraction(dim, θ) = fraction, in `fraction`'s shape.

    Above two dimensions the slope at 0 and 1 is infinite; the gradient there is given as 0.

    >>> print(f"{jnp.degrees(jaxcone.angle_from_fraction(3, 0.25)):.3f}")
    60.000
    """
    call = Call("angle_from_fraction", {"fraction": (PROBABILITY, fraction)}, dim)
    return call.evaluate(_from_fraction)


def angle_from_log_fraction(dim: int, log_fraction: Real) -> Array:
    """The half-angle θ with log_cone_fraction(dim, θ) = log_fraction, in `log_fraction`'s shape.

    >>> print(f"{jaxcone.angle_from_log_fraction(2048, -1000.0):.4f}")
    0.6622
    """
    call = Call("angle_from_log_fraction", {"log_fraction": (LOG_PROBABILITY, log_fraction)}, dim)
    return call.evaluate(_from_log_fraction)


def log_sphere_area(dim: int) -> Array:
    """The log surface area of the unit sphere, log(2·π^(dim/2) / Γ(dim/2)), as a scalar.

    >>> print(f"{jnp.exp(jaxcone.log_sphere_area(3)) / math.pi:.4f}")
    4.0000
    """
    return jnp.asarray(_density.log_total_area(check_dim("log_sphere_area", dim)))


def log_intersection_fraction(dim: int, angle1: Real, angle2: Real, separation: Real) -> Array:
    """The log of the fraction of the sphere that lies in both of two caps.

    The caps have half-angles `angle1` and `angle2`, and their axes are `separation` radians apart;
    all three are in [0, π] and broadcast to the result's shape. The fraction is the integral,
    over the circles of latitude in one cap, of each circle's share in the other. Disjoint caps
    give -inf.

    >>> half = math.pi / 2
    >>> print(f"{jnp.exp(jaxcone.log_intersection_fraction(1000, half, half, half)):.4f}")
    0.2500
    """
    given = {"angle1": angle1, "angle2": angle2, "separation": separation}
    inputs = {name: (ANGLE, value) for name, value in given.items()}
    return Call("log_intersection_fraction", inputs, dim).evaluate(log_lens_fraction)
