"""Draw the angle from the axis, by any of the three methods."""

from typing import Any, Literal, get_args

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.implicit import Level, Polar, differentiable
from jaxcone._angle.solvers.bisection import bisect
from jaxcone._angle.solvers.inverse import invert
from jaxcone._angle.solvers.rejection import reject
from jaxcone._calls.options import Shape
from jaxcone._math.elementary import sincos
from jaxcone._random.stream import Source, random_bits, to_level

Method = Literal["inverse", "bisection", "rejection"]
METHODS: tuple[Method, ...] = get_args(Method)


def check_method(function: str, method: Any) -> Method:
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"{function}: `method` must be one of {METHODS}, got {method!r}.")
    return method


def draw_angle(
    dim: int, lo: Array, hi: Array, *, source: Source, shape: Shape, method: Method
) -> Polar:
    source = source.fold(0)
    ends = lax.stop_gradient((lo, hi))
    if method == "rejection":
        draw = reject(dim, source, shape, *ends)
    else:
        level = to_level(random_bits(source, shape, hi.dtype)[0], hi.dtype)
        draw = (invert if method == "inverse" else bisect)(dim, level, *ends)
    return differentiable(dim, draw, lo, hi, None)


def given_angle(dim: int, angle: Array, *, source: Source, shape: Shape) -> Polar:
    """The draw for a rim, where there is nothing to draw."""
    return Polar(angle, *sincos(angle))


def quantile(dim: int, u: Array, lo: Array, hi: Array) -> Polar:
    """The angle whose CDF is u, differentiable in all three."""
    level, *ends = lax.stop_gradient((Level(u, 1 - u), lo, hi))
    draw = invert(dim, level, *ends)
    # The two ends are met exactly, and not only to rounding.
    angle = jnp.where(u == 0, ends[0], jnp.where(u == 1, ends[1], draw.polar.angle))
    return differentiable(dim, draw._replace(polar=draw.polar._replace(angle=angle)), lo, hi, u)
