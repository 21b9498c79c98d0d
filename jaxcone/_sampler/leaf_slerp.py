"""Spherical linear interpolation of pytrees.

Rows store what remains of y once its part along x is taken off. For a model that would be a copy in
float32, so here each use works the remainder out again. Its products are exact, so every use of it
sees the same numbers.

A merge runs once, so its cost is that of compiling each leaf's formula. A value alone therefore
gathers all that the leaves share into a few numbers. Derivatives take the formulas of rows.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcone._math.derivatives import differentiated_as
from jaxcone._math.floats import divide, subtract_product_no_grad
from jaxcone._sampler.leaves import Leaves, is_corner
from jaxcone._vectors.great_circle import (
    Parts,
    is_exact,
    on_line,
    ratio_no_grad,
    smooth_point,
    straight_line,
    turn_no_grad,
    with_lengths,
)
from jaxcone._vectors.projection import magnify_no_grad
from jaxcone._vectors.rotation import rotate_first, rotation_terms, sign_of_first
from jaxcone._vectors.space import Direction, rescale

_End = Direction[list[Array]]


class _FirstPass(NamedTuple):
    """The factors that magnify the two ends, and the multiple of x that is then taken off y."""

    x_scale: Array
    y_scale: Array
    ratio: Array

    @jax.jit
    def apply(self, x: Array, y: Array) -> tuple[Array, Array]:
        """A leaf of the remainder, and of x."""
        x, y = (rescale(*pair, self.ratio.dtype) for pair in ((x, self.x_scale), (y, self.y_scale)))
        return subtract_product_no_grad(y, self.ratio, x), x


def _resolve_no_grad(
    space: Leaves, x: _End, y: _End
) -> tuple[_FirstPass, Array, Parts[list[Array]]]:
    """Gram–Schmidt's first pass, its second's multiple of x, and y's parts but for its offset."""
    base, other = magnify_no_grad(space, x), magnify_no_grad(space, y)
    first = _FirstPass(base.scale, other.scale, space.keep(lambda: ratio_no_grad(space, x, y)))

    def products(x: Array, y: Array) -> tuple[Array, Array]:
        remainder, part = first.apply(x, y)
        return jnp.square(remainder), remainder * part

    squared, overlap = space.totals(products, [base.raw, other.raw], [])
    rest = divide(overlap, base.length)
    across, along = jnp.sqrt(jnp.maximum(squared - rest**2, 0)), first.ratio * base.length + rest
    # A spread of 1 asks for no more accuracy near a coordinate axis than elsewhere.
    parts: Parts[list[Array]] = Parts([], across, along, other.length, jnp.ones_like(across))
    return first, divide(rest, base.length), parts


def _smooth_path(space: Leaves, keeps_scale: bool, x: _End, y: _End, t: Array) -> list[Array]:
    first, second, parts = _resolve_no_grad(space, x, y)
    pairs = map(first.apply, *jax.lax.stop_gradient((x.raw, y.raw)))
    parts = parts._replace(offset=[remainder - second * part for remainder, part in pairs])
    e_1 = [jnp.zeros(shape, space.dtype) for shape in space.shapes]
    e_1[space.initial] = is_corner(e_1[space.initial], last=False).astype(space.dtype)
    detour = rotate_first(space, x, e_1, space.end(x, last=False))
    unit = smooth_point(space, x, y, t, parts, detour)
    return with_lengths(space, x, y, t, unit) if keeps_scale else unit


def _path_no_grad(space: Leaves, keeps_scale: bool, x: _End, y: _End, t: Array) -> list[Array]:
    first, second, parts = _resolve_no_grad(space, x, y)
    sin, cos, stretch, has_offset = turn_no_grad(space, parts, t)
    # With no offset the path turns toward the image of e_1: e_1 itself, and multiples of x and e_n.
    of_first = jnp.where(has_offset, 0, sin) * sign_of_first(space.dim, x)
    of_axis, of_last = rotation_terms(x, of_first, space.end(x, last=False), jnp.zeros_like(t))
    of_remainder = jnp.where(has_offset, stretch, 0)
    to_axis = divide(x.scale, first.x_scale).astype(space.dtype)
    of_x = (divide(cos, x.length) + of_axis) * to_axis - of_remainder * second
    numbers = [*first, of_x, of_remainder, of_first, of_last]
    if keeps_scale:
        # The scale is undone last, since a length may overflow though no coordinate does.
        least = jnp.minimum(x.scale, y.scale)
        length = (1 - t) * x.length * divide(least, x.scale) + t * y.length * divide(least, y.scale)
        numbers += [length, divide(1.0, least), is_exact(space, x, y, t) | ~(x.valid & y.valid), t]
    numbers = space.set_apart(numbers)

    @functools.partial(jax.jit, static_argnums=(0, 1))
    def leaf(is_initial: bool, is_final: bool, x: Array, y: Array, *numbers: Array) -> Array:
        remainder, part = _FirstPass(*numbers[:3]).apply(x, y)
        of_x, of_remainder, of_first, of_last, *scaling = numbers[3:]
        point = of_x * part + of_remainder * remainder
        point += jnp.where(is_corner(x, last=False), of_first, 0) if is_initial else 0
        point += jnp.where(is_corner(x), of_last, 0) if is_final else 0
        if not scaling:
            return point
        length, unscale, is_straight, t = scaling
        line = on_line(x.astype(space.dtype), y.astype(space.dtype), t)
        return jnp.where(is_straight, line, point * length * unscale)

    return [
        leaf(index == space.initial, index == space.final, *pair, *numbers)
        for index, pair in enumerate(zip(x.raw, y.raw, strict=True))
    ]


def slerp_trees(space: Leaves, x: _End, y: _End, t: Array, keeps_scale: bool) -> list[Array]:
    """Where the path keeps the scale, an invalid direction is a zero vector."""
    if sum(map(math.prod, space.shapes)) == 1:  # One number, such as a bias, has no circle.
        return straight_line(space, x, y, t)
    value, formula = (
        functools.partial(f, space, keeps_scale) for f in (_path_no_grad, _smooth_path)
    )
    return differentiated_as(value, formula)(x, y, t)
