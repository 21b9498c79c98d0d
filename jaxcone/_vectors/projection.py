"""The parts of one vector along another and across it, the second accurate when it is tiny.

This is Gram–Schmidt, with a second pass to remove what rounding leaves of the first (two are
enough: Giraud, Langou and Rozložník, 2005). Where the other vector is near a coordinate axis, that
*dominant* coordinate would keep an error of an eps however small the rest are. So there the first
pass takes off the multiple that cancels the dominant coordinate, and sets that coordinate to
exactly 0. The other coordinates are *minor*. A unit vector's *minor length* is theirs, and so is 1
if none is dominant. Rounding errors are in proportion to it.

Nothing here is differentiated, and an invalid row gives anything.
"""

import math
from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._math.compiling import Terms
from jaxcone._math.floats import (
    divide,
    divide_closely_no_grad,
    magnifier,
    power_of_two_from,
    subtract_product_no_grad,
)
from jaxcone._math.traces import traced_once
from jaxcone._vectors.space import Direction, Mapped, Space, V, Vector, coordinates, rescale, times

# A unit vector's coordinate is dominant above this. Any bound above √½ allows only one; at this
# one, the others' length is under a half.
_DOMINANT = 0.9


class Magnified(NamedTuple, Generic[V]):
    """Vectors times a power of two, which is exact, so large that tiny parts keep their squares."""

    raw: V
    scale: Array
    length: Array
    peak: Array

    @property
    def has_dominant(self) -> Array:
        return self.peak > _DOMINANT * self.length

    @property
    def threshold(self) -> Array:
        """A factor that takes a dominant coordinate to ±¾, and any other to well within ±½."""
        return jnp.where(self.has_dominant, divide(0.75, self.peak), 0)


def magnified_rows(x: Magnified[Array]) -> Array:
    return rescale(x.raw, x.scale[..., None], x.length.dtype)


def _sign_if_dominant(part: Array, threshold: Array) -> Array:
    """±1 in a dominant coordinate, and elsewhere 0. A CPU would fuse no selection into a sum."""
    return jnp.floor(part * threshold + 0.5)


def _is_minor(part: Array, threshold: Array) -> Array:
    return 1 - abs(_sign_if_dominant(part, threshold))


def magnify_no_grad(space: Space[V], x: Direction[V]) -> Magnified[V]:
    x = lax.stop_gradient(x)
    # A row's length is below 2·√dim times its peak's power of two.
    top = magnifier(space.dtype) * 2.0 ** -(1 + math.ceil(math.log2(space.dim) / 2))
    scale = space.agreed_on_peak(lambda: power_of_two_from(x.peak, top.astype(x.peak.dtype)))
    length = x.length * (scale * divide(1.0, x.scale)).astype(space.dtype)
    return Magnified(x.raw, scale, length, rescale(x.peak, scale, space.dtype))


def _minor_square(part: Array, scale: Array, threshold: Array) -> Array:
    part = rescale(part, scale, threshold.dtype)
    return jnp.square(part * _is_minor(part, threshold))


def minor_length_no_grad(space: Space[V], x: Direction[V]) -> Array:
    """The length of the unit vector without its dominant coordinate, if it has one."""
    magnified = magnify_no_grad(space, x)
    squared = space.total(_minor_square, [magnified.raw], [magnified.scale, magnified.threshold])
    return divide(jnp.sqrt(squared), magnified.length)


def _guess(x: Magnified[V], y: Magnified[V]) -> Array:
    """The multiple of y that is taken off x before any sum.

    Two sums of the same terms can round differently, but equal vectors must leave exactly 0. So
    where they may be equal, it is their difference that is summed.
    """
    return (x.peak == y.peak).astype(x.peak.dtype)


@traced_once
def _first_terms(x: Array, y: Array, *numbers: Array) -> tuple[Array, Array]:
    x_scale, y_scale, threshold, has_no_dominant, guess = numbers
    minor_square = _minor_square(y, y_scale, threshold)
    x, y = rescale(x, x_scale, guess.dtype), rescale(y, y_scale, guess.dtype)
    # A dominant coordinate's weight is its sign, so the sum is then exact.
    weight = y * has_no_dominant + _sign_if_dominant(y, threshold)
    return (x - guess * y) * weight, minor_square


def first_sums(space: Space[V], x: Magnified[V], y: Magnified[V]) -> list[Array]:
    """The overlap that gives the first pass its ratio, and y's sum of minor squares."""
    numbers = [x.scale, y.scale, y.threshold, (~y.has_dominant).astype(space.dtype), _guess(x, y)]
    return space.totals_no_grad(_first_terms, [x.raw, y.raw], numbers)


def _ratio(x: Magnified[V], y: Magnified[V], overlap: Array) -> Array:
    """The multiple of y that the first pass takes off x."""
    own_overlap = jnp.where(y.has_dominant, y.peak, y.length**2)
    return _guess(x, y) + divide_closely_no_grad(overlap, own_overlap)


class Projection(NamedTuple, Generic[V]):
    """x's parts, in its magnified unit. Its offset across y is remainder − rest·y/|y|."""

    remainder: Vector[V]
    rest: Array
    across: Array  # This is the offset's length.
    along: Array


@traced_once
def _second_terms(remainder: Array, y: Array, y_scale: Array) -> tuple[Array, Array]:
    """The remainder's square, and what is left of its overlap with y."""
    return jnp.square(remainder), remainder * rescale(y, y_scale, remainder.dtype)


def _offset_length(squared: Array, rest: Array) -> Array:
    return jnp.sqrt(jnp.maximum(squared - rest**2, 0))


def _rounded_remainder(x: Array, y: Array, *numbers: Array) -> Array:
    x_scale, y_scale, threshold, ratio = numbers
    x, y = rescale(x, x_scale, ratio.dtype), rescale(y, y_scale, ratio.dtype)
    return (x - ratio * y) * _is_minor(y, threshold)


def find_parts(space: Space[V], x: Magnified[V], y: Magnified[V]) -> tuple[Array, Array]:
    """The lengths of x's parts across y and along it, to an eps of y's minor length."""
    ratio, eps = _ratio(x, y, first_sums(space, x, y)[0]), jnp.finfo(space.dtype).eps
    # Opposite vectors too must leave exactly 0. The second pass mends a ratio that is out by d to
    # within d·√eps, so this slip costs eps/4. With a dominant coordinate only a quotient may slip.
    slip = jnp.where(y.has_dominant, 4 * eps, np.sqrt(eps) / 4)
    ratio = jnp.where((abs(ratio + 1) <= slip) & (x.peak == y.peak), -1, ratio)
    remainder = Mapped(_rounded_remainder, [x.raw, y.raw], [x.scale, y.scale, y.threshold, ratio])
    squared, left = space.totals_no_grad(_second_terms, [remainder, y.raw], [y.scale])
    rest = divide(left, y.length)
    return _offset_length(squared, rest), ratio * y.length + rest


@traced_once
def _exact_remainder(x: Array, y: Array, *numbers: Array) -> Array:
    x_scale, y_scale, threshold, head, tail = numbers
    x, y = rescale(x, x_scale, head.dtype), rescale(y, y_scale, head.dtype)
    return (subtract_product_no_grad(x, head, y) - tail * y) * _is_minor(y, threshold)


@traced_once
def _enlarged_terms(remainder: Array, y: Array, y_scale: Array, enlarger: Array) -> Terms:
    """`_second_terms`, and a square that keeps even the tiniest remainder, but may overflow."""
    return *_second_terms(remainder, y, y_scale), jnp.square(remainder * enlarger)


def find_projection(
    space: Space[V], x: Magnified[V], y: Magnified[V], overlap: Array
) -> Projection[V]:
    """The parts, with an offset that is right to a few eps of its own length however short that is.

    The overlap is the first of the `first_sums`. The second pass mends the remainder only if every
    use sees the same one. So the ratio is kept, and its product is exact, which leaves nothing for
    a fused multiply-add to change.
    """
    head = _ratio(x, y, overlap)
    # The tail is what rounding took from the multiple that cancels a dominant coordinate.
    lost = subtract_product_no_grad(overlap, head - _guess(x, y), y.peak)
    tail = jnp.where(y.has_dominant, divide(lost, y.peak), 0)
    *kept, enlarger = space.rounded_once(lambda: (y.threshold, head, tail, magnifier(space.dtype)))
    exact: Mapped[V] = Mapped(_exact_remainder, [x.raw, y.raw], [x.scale, y.scale, *kept])
    remainder = space.for_two_readers(exact)
    numbers = [y.scale, jnp.full_like(y.length, enlarger)]
    sums = space.totals_no_grad(_enlarged_terms, [remainder, y.raw], numbers)
    squared, left, enlarged = space.in_one_pass(sums)
    rest, factor = divide(left, y.length), jnp.ones_like(squared)
    if space.keeps_tiny_offsets:
        is_tiny = squared * enlarger < 1
        factor, squared = jnp.where(is_tiny, enlarger, 1), jnp.where(is_tiny, enlarged, squared)
    across = _offset_length(squared, rest * factor) * divide(1.0, factor)
    return Projection(remainder, rest, across, (head + tail) * y.length + rest)


def find_offset(space: Space, x: Magnified, y: Magnified) -> tuple[Array, Array, Array]:
    """x's offset across y as rows, followed by its length and by x's part along y."""
    remainder, rest, across, along = find_projection(space, x, y, first_sums(space, x, y)[0])
    return coordinates(remainder) - times(divide(rest, y.length), magnified_rows(y)), across, along
