"""The parts of one vector along another and across it, the second accurate when it is tiny.

This is Gram–Schmidt, with a second pass to remove what rounding leaves of the first. Where the
other vector is near a coordinate axis, that *dominant* coordinate would keep an error of an eps
however small the rest are. So there the first pass takes off the multiple that cancels the dominant
coordinate, and sets that coordinate to exactly 0.

Nothing here is differentiated, and an invalid row gives anything. No sum holds a selection, which
would keep a CPU from fusing it.
"""

import functools
from typing import Generic, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._math.floats import divide, magnifier, power_of_two_below
from jaxcone._vectors.direction import Direction, rescale
from jaxcone._vectors.space import Space, V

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
    def threshold(self) -> Array:
        """A factor whose product with a coordinate reaches 1 only if that is dominant."""
        return divide(1.0, _DOMINANT * self.length)


def _is_minor(part: Array, threshold: Array) -> Array:
    """1, or 0 in a dominant coordinate.

    It is arithmetic, since a CPU fuses no selection into a sum.
    """
    return 1 - jnp.floor(abs(part) * threshold)


def magnify_no_grad(space: Space[V], x: Direction[V]) -> Magnified[V]:
    x = lax.stop_gradient(x)
    target = x.scale * divide(magnifier(space.dtype), x.length).astype(x.scale.dtype)
    scale = space.keep(lambda: power_of_two_below(target))
    length = x.length * divide(scale, x.scale).astype(space.dtype)
    return Magnified(x.raw, scale, length, rescale(space.peak_no_grad(x.raw), scale, space.dtype))


def off_coordinate(space: Space, x: Magnified) -> Array:
    """The length of the unit vector without its dominant coordinate, if it has one."""

    def square(part: Array, scale: Array, threshold: Array) -> Array:
        part = rescale(part, scale, space.dtype)
        return jnp.square(part * _is_minor(part, threshold))

    return divide(jnp.sqrt(space.total(square, [x.raw], [x.scale, x.threshold])), x.length)


class ProjectionNoGrad(Generic[V]):
    """The projection of x onto y, in x's magnified unit."""

    def __init__(self, space: Space[V], x: Magnified[V], y: Magnified[V]) -> None:
        def product(x: Array, y: Array, *numbers: Array) -> Array:
            x_scale, y_scale, threshold, has_dominant = numbers
            x, y = rescale(x, x_scale, space.dtype), rescale(y, y_scale, space.dtype)
            return x * y * (1 - has_dominant * _is_minor(y, threshold))

        self._space: Space[V] = space
        self._y: Magnified[V] = y
        self._vectors: list[V] = [x.raw, y.raw]
        has_dominant = 1 - _is_minor(y.peak, y.threshold)
        total = space.total(product, self._vectors, [x.scale, y.scale, y.threshold, has_dominant])
        ratio = divide(total, jnp.where(has_dominant > 0, y.peak, y.length) ** 2)
        # Sums of the same terms can round differently, but equal vectors must leave exactly 0. The
        # second pass mends a ratio that is out by d to within d·√eps, so this slip costs eps/4.
        slip = float(jnp.finfo(space.dtype).eps) ** 0.5 / 4
        alike = (abs(abs(ratio) - 1) < slip) & (abs(x.length - y.length) < slip * y.length)
        self._ratio = jnp.where(alike & (x.peak == y.peak), jnp.sign(ratio), ratio)
        self._numbers = [x.scale, y.scale, self._ratio, y.threshold]

    def _first_pass(self, x: Array, y: Array, *numbers: Array) -> tuple[Array, Array]:
        """Coordinates of the rough part across, and of y."""
        x_scale, y_scale, ratio, threshold = numbers
        x, y = rescale(x, x_scale, self._space.dtype), rescale(y, y_scale, self._space.dtype)
        return (x - ratio * y) * _is_minor(y, threshold), y

    def _second_pass(self, squared: Array, overlap: Array) -> tuple[Array, Array]:
        """`parts`, from the rough part's products with itself and with y."""
        rest = divide(overlap, self._y.length)
        return jnp.sqrt(jnp.maximum(squared - rest**2, 0)), self._ratio * self._y.length + rest

    def parts(self) -> tuple[Array, Array]:
        """The length of x's part across y, and its part along y, with no vector in memory."""
        total = functools.partial(self._space.total, vectors=self._vectors, numbers=self._numbers)
        return self._second_pass(
            total(lambda *x: jnp.square(self._first_pass(*x)[0])),
            total(lambda *x: jnp.multiply(*self._first_pass(*x))),
        )

    def offset(self: "ProjectionNoGrad[Array]") -> tuple[Array, Array, Array]:
        """The part across y as a vector, followed by `parts`."""
        space: Space = self._space
        y, numbers = self._y, [number[..., None] for number in self._numbers]
        rough: Array = space.keep(lambda: self._first_pass(*self._vectors, *numbers)[0])
        overlap: Array = space.total(
            lambda x, y, s: x * rescale(y, s, space.dtype), [rough, y.raw], [y.scale]
        )
        step = divide(divide(overlap, y.length), y.length)[..., None]
        across = rough - step * rescale(y.raw, y.scale[..., None], space.dtype)
        return across, *self._second_pass(space.total(jnp.square, [rough], []), overlap)
