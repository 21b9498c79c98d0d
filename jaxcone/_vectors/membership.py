"""Whether a point is in a cone, forgiving the rounding that the point has been through."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._calls.options import working_dtype
from jaxcone._vectors.direction import Direction
from jaxcone._vectors.separation import ROWS, separate_rows


def slack(axis: Direction, angle: Array, precision: np.dtype) -> Array:
    """How far rounding can move a point of dtype `precision` that is `angle` from the axis."""
    info, working = jnp.finfo(precision), jnp.finfo(working_dtype(precision))
    relative = 16 * float(working.eps) + (float(info.eps) if info.bits < 32 else 0)
    underflow = max(float(info.smallest_subnormal), 4 * float(working.tiny))
    # Small coordinates have small errors, so near a coordinate axis the slack shrinks too.
    unit = lax.stop_gradient(axis.unit)
    off_coordinate = ROWS.length([jnp.where(abs(unit) < 0.9, unit, 0)])
    size = jnp.minimum(lax.stop_gradient(angle) + off_coordinate, 1)
    return relative * size + underflow * math.sqrt(unit.shape[-1])


def widen(axis: Direction, lo: Array, hi: Array, precision: np.dtype) -> tuple[Array, Array]:
    """The band's ends, each moved out by its slack, as constants."""
    lo, hi = lax.stop_gradient((lo, hi))
    return (
        jnp.maximum(lo - slack(axis, lo, precision), 0),
        jnp.minimum(hi + slack(axis, hi, precision), math.pi),
    )


def is_inside(
    dim: int, x: Direction, axis: Direction, lo: Array, hi: Array, *, precision: np.dtype
) -> Array:
    theta = jnp.minimum(separate_rows(*lax.stop_gradient((x, axis))).angle, math.pi)
    lo, hi = widen(axis, lo, hi, precision)
    return (lo <= theta) & (theta <= hi)
