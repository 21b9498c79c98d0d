"""An area-preserving map from the unit cube to a cone, for quasi-Monte Carlo points."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.fits import Dim
from jaxcone._angle.implicit import Polar
from jaxcone._angle.uniform import quantile
from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, is_positive, tiny
from jaxcone._math.logarithms import exp, expm1, log, log1p
from jaxcone._math.random import Level
from jaxcone._math.trigonometry import sincos_of_half_turns
from jaxcone._vectors.rotation import rotate_polar
from jaxcone._vectors.space import Direction, Space, is_last, resize_rows


def _part(u: Level, columns: int | slice) -> Level:
    return Level(u.below[..., columns], u.above[..., columns])


def _short_of_one(level: Level) -> Level:
    """A level of 1 becomes the nearest one below it.

    A point of the cube is 1 only by rounding, and that level's angle may be an antipode that no
    other comes near.
    """
    (below, above), gap = level, float(jnp.finfo(level.below.dtype).epsneg)
    return Level(
        with_gradient(jnp.minimum(below, 1 - gap), below),
        with_gradient(jnp.where(is_positive(above), above, gap), above),
    )


def _even_sphere(u: Level) -> Array:
    """A uniform direction in 2p dimensions from 2p − 1 uniforms: p phases and p − 1 breaks.

    The squared radii of the p coordinate pairs are uniform on the simplex. Each break leaves the
    fraction v^(1/k) of the stick to the k pairs that remain.
    """
    phases, breaks = u.below[..., ::2], _part(u, slice(1, None, 2))
    pairs, (sin, cos) = phases.shape[-1], sincos_of_half_turns(2 * phases)
    # A radius has infinite derivative on the cube's faces, so they are moved just inside.
    below, above = _short_of_one(breaks)
    below = with_gradient(jnp.maximum(below, math.sqrt(tiny(below))), below)
    log_break = jnp.where(below < 0.5, log(below), log1p(-jnp.minimum(above, 0.75)))
    remaining = pairs - 1 - lax.broadcasted_iota(below.dtype, below.shape, below.ndim - 1)
    log_left = divide(log_break, remaining)
    batch = [(0, 0)] * (below.ndim - 1)
    before = jnp.pad(exp(jnp.cumsum(log_left, -1) / 2), [*batch, (1, 0)], constant_values=1)
    radii = before * jnp.pad(jnp.sqrt(-expm1(log_left)), [*batch, (0, 1)], constant_values=1)
    return jnp.concatenate([radii * cos, radii * sin], -1)


def _sphere(u: Level) -> Array:
    """A uniform unit vector with one more coordinate than u."""
    if (count := u.below.shape[-1]) % 2:
        point = _even_sphere(u)
    else:
        zero, level = jnp.zeros((), u.below.dtype), _short_of_one(_part(u, slice(1)))
        _, sin, cos = quantile(Dim(count + 1), level, zero, zero + math.pi)
        point = jnp.concatenate([sin * _even_sphere(_part(u, slice(1, None))), cos], -1)
    # The point is normalised again, since the running sum of the breaks drifts by more than one
    # rounding.
    return point * lax.rsqrt(jnp.square(point).sum(-1, keepdims=True))


def from_cube(space: Space, u: Level, axis: Direction, angle_at: Callable[[Level], Polar]) -> Array:
    """The point about the axis whose angle is `angle_at` the first coordinate, a quantile."""
    # A CPU would otherwise find each of a row's numbers again for each of its uses.
    level = Level(*space.once_per_row(_part(u, 0)))
    if space.dim == 2:  # The one uniform picks the side of the axis too.
        below, above = level
        side = jnp.where(below < 0.5, -1, jnp.ones_like(below))
        level = Level(side * (2 * below - 1), 2 * jnp.where(side < 0, below, above))
        tangent = resize_rows(side[..., None], 2)
    elif space.dim == 3:  # A circle has only a phase, and needs no normalising.
        phase_sin, phase_cos = space.once_per_row(sincos_of_half_turns(2 * u.below[..., 1]))
        e_1, e_2 = (is_last(axis.raw, back).astype(space.dtype) for back in (2, 1))
        tangent = phase_cos[..., None] * e_1 + phase_sin[..., None] * e_2
    else:
        tangent = resize_rows(_sphere(_part(u, slice(1, None))), space.dim)
    sin, cos = space.once_per_row(angle_at(_short_of_one(level))[1:])
    return rotate_polar(space, axis, tangent, sin, cos)
