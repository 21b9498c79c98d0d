"""The parts of one vector along another and across it, the second accurate when it is tiny.

This is Gram–Schmidt, with a second pass to remove what rounding leaves of the first (two are
enough: Giraud, Langou and Rozložník, 2005). Where the other vector is near a coordinate axis, that
*dominant* coordinate would keep an error of an eps however small the rest are. So there the first
pass takes off the multiple that cancels the dominant coordinate, and sets that coordinate to
exactly 0.

Nothing here is differentiated, and an invalid row gives anything. No sum holds a selection, which
would keep a CPU from fusing it.
"""

import functools
from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._math.floats import divide, magnifier, subtract_product_no_grad
from jaxcone._vectors.space import Direction, Space, V, rescale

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


def magnified_rows(x: Magnified[Array]) -> Array:
    return rescale(x.raw, x.scale[..., None], x.length.dtype)


def _is_minor(part: Array, threshold: Array) -> Array:
    """1, or 0 in a dominant coordinate.

    It is arithmetic, since a CPU fuses no selection into a sum.
    """
    return 1 - jnp.floor(abs(part) * threshold)


def round_to_one(where: Array, ratio: Array) -> Array:
    """The ratio, or ±1 where asked. This avoids `jnp.sign`, which a GPU cannot fuse with a sum."""
    return jnp.where(where, jnp.where(ratio < 0, -1, jnp.ones_like(ratio)), ratio)


def magnify_no_grad(space: Space[V], x: Direction[V]) -> Magnified[V]:
    x = lax.stop_gradient(x)
    ideal = x.scale * divide(magnifier(space.dtype), x.length).astype(x.scale.dtype)
    scale = space.agreed_power_of_two(x.peak, ideal)
    length = x.length * divide(scale, x.scale).astype(space.dtype)
    return Magnified(x.raw, scale, length, rescale(x.peak, scale, space.dtype))


def off_coordinate(space: Space[V], x: Magnified[V]) -> Array:
    """The length of the unit vector without its dominant coordinate, if it has one."""

    def square(part: Array, scale: Array, threshold: Array) -> Array:
        part = rescale(part, scale, space.dtype)
        return jnp.square(part * _is_minor(part, threshold))

    return divide(jnp.sqrt(space.total(square, [x.raw], [x.scale, x.threshold])), x.length)


def spread_no_grad(space: Space[V], x: Direction[V]) -> Array:
    return off_coordinate(space, magnify_no_grad(space, x))


def rough_ratio(space: Space[V], x: Magnified[V], y: Magnified[V]) -> Array:
    """The multiple of y that the first pass takes off x."""

    def product(x: Array, y: Array, *numbers: Array) -> Array:
        x_scale, y_scale, threshold, has_dominant = numbers
        x, y = rescale(x, x_scale, space.dtype), rescale(y, y_scale, space.dtype)
        return x * y * (1 - has_dominant * _is_minor(y, threshold))

    has_dominant = 1 - _is_minor(y.peak, y.threshold)
    total = space.total(product, [x.raw, y.raw], [x.scale, y.scale, y.threshold, has_dominant])
    ratio = divide(total, jnp.where(has_dominant > 0, y.peak, y.length) ** 2)
    # Sums of the same terms can round differently, but equal vectors must leave exactly 0. The
    # second pass mends a ratio that is out by d to within d·√eps, so this slip costs eps/4. A
    # dominant coordinate is the only term of its sum, so there only the quotient may slip.
    eps = jnp.finfo(space.dtype).eps
    slip = jnp.where(has_dominant > 0, 2 * eps, np.sqrt(eps) / 4)
    return round_to_one((abs(abs(ratio) - 1) <= slip) & (x.peak == y.peak), ratio)


class ProjectionNoGrad(Generic[V]):
    """The projection of x onto y, in x's magnified unit. The ratio is their `rough_ratio`."""

    def __init__(
        self, space: Space[V], x: Magnified[V], y: Magnified[V], ratio: Array | None = None
    ) -> None:
        self._space: Space[V] = space
        self._x: Magnified[V] = x
        self._y: Magnified[V] = y
        self._ratio = rough_ratio(space, x, y) if ratio is None else ratio
        self._vectors: list[V] = [x.raw, y.raw]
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

    def _sums(self) -> tuple[Array, Array]:
        """The rough part's products with itself and with y, with no vector in memory."""
        total = functools.partial(self._space.total, vectors=self._vectors, numbers=self._numbers)
        return (
            total(lambda *x: jnp.square(self._first_pass(*x)[0])),
            total(lambda *x: jnp.multiply(*self._first_pass(*x))),
        )

    def parts(self) -> tuple[Array, Array]:
        """The length of x's part across y, and its part along y."""
        return self._second_pass(*self._sums())

    def _finish(
        self: "ProjectionNoGrad[Array]", rough: Array, squared: Array, overlap: Array
    ) -> tuple[Array, Array, Array]:
        step = divide(divide(overlap, self._y.length), self._y.length)[..., None]
        return rough - step * magnified_rows(self._y), *self._second_pass(squared, overlap)

    def offset(self: "ProjectionNoGrad[Array]") -> tuple[Array, Array, Array]:
        """The part across y as a vector, followed by `parts`."""
        space: Space = self._space
        x, y = self._x, self._y
        # The second pass mends the rough part only if every use sees the same one. So the ratio is
        # kept, and its product is exact, which leaves nothing for a fused multiply-add to change.
        ratio = space.rounded_once(lambda: self._ratio)[..., None]
        rough: Array = space.shared_by_sums(
            lambda: (
                subtract_product_no_grad(magnified_rows(x), ratio, magnified_rows(y))
                * _is_minor(magnified_rows(y), y.threshold[..., None])
            )
        )
        overlap: Array = space.total(
            lambda x, y, s: x * rescale(y, s, space.dtype), [rough, y.raw], [y.scale]
        )
        return self._finish(rough, space.total(jnp.square, [rough], []), overlap)

    def offset_of_remainder(self: "ProjectionNoGrad[Array]") -> tuple[Array, Array, Array]:
        """`offset`, for an x that has lost its part along y already, so that little cancels."""
        ratio, squared, overlap = self._space.in_one_pass([self._ratio, *self._sums()])
        again = ProjectionNoGrad(self._space, self._x, self._y, ratio)
        rough = again._first_pass(*self._vectors, *(x[..., None] for x in again._numbers))[0]
        return again._finish(rough, squared, overlap)
