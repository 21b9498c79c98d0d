"""Areas of cones, as fractions of the sphere, and their inverses: the paper's Θ and Θ⁻¹."""

import jax
import numpy as np
from jax import Array

from jaxcone._angle import density
from jaxcone._angle.caps import cap_from_fraction, cap_from_log_fraction, log_lens_fraction
from jaxcone._angle.fits import DimOrSweep
from jaxcone._calls.arrays import Values, is_on_host
from jaxcone._calls.check import check
from jaxcone._calls.kinds import LOG_SCALE_ANGLE
from jaxcone._calls.run import LOG_PROBABILITY, PROBABILITY, run
from jaxcone._calls.sweeps import check_dims, run_in_dims
from jaxcone._types import Real
from jaxcone._vectors.space import Space


def _fraction(dim: DimOrSweep, inner_angle: Array, angle: Array) -> Array:
    return density.fraction(dim, inner_angle, angle)


def cone_fraction(dim: Real, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The fraction of the sphere's area that lies in a cone.

    It is the integral of sin^(dim−2) θ over [inner_angle, angle], divided by that over [0, π]. It
    underflows to 0 in high dimensions, where `log_cone_fraction` does not.

    Args:
        dim: the ambient dimension, at least 2: a static integer, or a concrete array of them that
            broadcasts with the other arguments.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The fraction, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(jaxcone.cone_fraction(3, math.pi / 3).round(6))
    0.25
    """
    return run_in_dims(
        "cone_fraction", _fraction, dim, bounds=PROBABILITY, inner_angle=inner_angle, angle=angle
    )


def _log_fraction(dim: DimOrSweep, inner_angle: Array, angle: Array) -> Array:
    return density.log_fraction(dim, inner_angle, angle)


def log_cone_fraction(dim: Real, angle: Real, *, inner_angle: Real = 0.0) -> Array:
    """The natural logarithm of `cone_fraction`, accurate far below the range of floats.

    A cone of no width gives -inf, with gradient 0.

    Args:
        dim: the ambient dimension, at least 2: a static integer, or a concrete array of them that
            broadcasts with the other arguments.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).

    Returns:
        The log fraction, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{-jaxcone.log_cone_fraction(500, math.pi / 3) / math.log(2):.1f} bits")
    108.4 bits
    """
    kinds = {"angle": LOG_SCALE_ANGLE}
    return run_in_dims(
        "log_cone_fraction",
        _log_fraction,
        dim,
        bounds=LOG_PROBABILITY,
        inner_angle=inner_angle,
        angle=angle,
        kinds=kinds,
    )


def _needs_logarithm(fraction: Values, dtype: np.dtype) -> bool:
    """Whether it is host data of which this dtype would lose a tiny cap, or a tiny complement."""
    if not is_on_host(fraction) or fraction.itemsize <= dtype.itemsize:
        return False
    tiny_cap = (fraction > 0) & (fraction < float(np.finfo(dtype).tiny))
    return bool((tiny_cap | ((fraction > 0.999) & (fraction < 1))).any())


def angle_from_fraction(dim: Real, fraction: Real) -> Array:
    """The half-angle θ of the cap with cone_fraction(dim, θ) = fraction.

    Above two dimensions the derivative at 0 and 1 is infinite; the gradient there is given as 0.

    Args:
        dim: the ambient dimension, at least 2: a static integer, or a concrete array of them that
            broadcasts with the other arguments.
        fraction: the cap's fraction of the sphere, from 0 to 1; shape (...).

    Returns:
        The half-angle in radians, of the broadcast batch shape and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jnp.degrees(jaxcone.angle_from_fraction(3, 0.25)):.3f}")
    60.000
    """
    name = "angle_from_fraction"
    arguments = check(name, fraction=fraction, dim=2)
    if _needs_logarithm(value := arguments.values["fraction"], arguments.working_dtype):
        with np.errstate(divide="ignore"):
            return angle_from_log_fraction(dim, np.log(value).astype(arguments.dtype))
    return run_in_dims(name, cap_from_fraction, dim, fraction=fraction, inverse=True)


def angle_from_log_fraction(dim: Real, log_fraction: Real) -> Array:
    """The half-angle θ with log_cone_fraction(dim, θ) = log_fraction.

    Args:
        dim: the ambient dimension, at least 2: a static integer, or a concrete array of them that
            broadcasts with the other arguments.
        log_fraction: the natural log of the cap's fraction, from -inf to 0; shape (...).

    Returns:
        The half-angle in radians, of the broadcast batch shape and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jaxcone.angle_from_log_fraction(2048, -1000.0):.4f}")
    0.6622
    """
    name = "angle_from_log_fraction"
    return run_in_dims(name, cap_from_log_fraction, dim, log_fraction=log_fraction, inverse=True)


def log_sphere_area(dim: Real) -> Array:
    """The log surface area of the unit sphere, log(2·π^(dim/2) / Γ(dim/2)).

    Args:
        dim: the ambient dimension, at least 2: a static integer, or a concrete array of them.

    Returns:
        The log area, in `dim`'s shape and JAX's default float dtype.

    Raises:
        ValueError: for an invalid value. See `help(jaxcone)`.

    >>> print(f"{jnp.exp(jaxcone.log_sphere_area(3)) / math.pi:.4f}")
    4.0000
    """
    dims, area = check_dims("log_sphere_area", dim), density.log_total_area
    return jax.device_put(area(dims) if isinstance(dims, int) else np.vectorize(area, "d")(dims))


def _log_lens(space: Space, angle1: Array, angle2: Array, separation: Array) -> Array:
    return log_lens_fraction(space.dim, angle1, angle2, separation)


def log_intersection_fraction(dim: int, angle1: Real, angle2: Real, separation: Real) -> Array:
    """The log of the fraction of the sphere that lies in both of two caps.

    The fraction is the integral, over the circles of latitude in one cap, of each circle's part in
    the other. Disjoint caps give -inf.

    Args:
        dim: the ambient dimension, a static integer of at least 2.
        angle1: the first cap's half-angle in radians, from 0 to π; shape (...).
        angle2: the same for the second cap.
        separation: the angle between their axes, likewise.

    Returns:
        The log fraction, of the broadcast batch shape and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> half = math.pi / 2
    >>> print(f"{jnp.exp(jaxcone.log_intersection_fraction(1000, half, half, half)):.4f}")
    0.2500
    """
    name = "log_intersection_fraction"
    arguments = check(name, angle1=angle1, angle2=angle2, separation=separation, dim=dim)
    return run(_log_lens, arguments, bounds=LOG_PROBABILITY)
