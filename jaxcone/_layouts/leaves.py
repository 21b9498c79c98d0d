"""The leaves of a pytree as one vector, never concatenated: their noise and their sums."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._algorithm.recipe import Layout
from jaxcone._math.compiling import Terms
from jaxcone._math.derivatives import clip_rounding
from jaxcone._math.random import Stream, gaussian_arrays
from jaxcone._vectors.separation import sin_cos_by_rows_no_grad
from jaxcone._vectors.space import Direction, Lazy, Mapped, Vector, coordinates

# A stream has this many rows.
_ROWS = 2**32 - 1
TreeVector = Vector[list[Array]]
Join = Callable[[Array, Array], Array]
Whole = Callable[[Array], Array]
# These make the two leaves of noise for a pair's number, and pick one by its half and its pair.
DrawPair = Callable[[Array], tuple[Array, Array]]
PickNoise = Callable[[int, int], Array]
TreeDirection = Direction[list[Array]]


def leaf_of(x: TreeVector, index: int) -> Array:
    if isinstance(x, Direction):
        return x.guarded(x.raw[index])
    if isinstance(x, Mapped):
        return x.apply(*(leaf_of(vector, index) for vector in x.vectors))
    return x.leaves([index])[0] if isinstance(x, LeafNoise) else coordinates(x)[index]


def _is_corner(leaf: Array, last: bool = True) -> Array:
    """A mask of the leaf's last element, or of its first."""
    along = (
        lax.broadcasted_iota(jnp.uint32, leaf.shape, axis) == np.uint32((size - 1) * last)
        for axis, size in enumerate(leaf.shape)
    )
    return functools.reduce(jnp.logical_and, along, jnp.array(True))


def in_pairs(join: Join, terms: Sequence[Array]) -> Array:
    """Reduce as a balanced tree, in which roundings do not build up."""
    if len(terms) == 1:
        return terms[0]
    return join(in_pairs(join, terms[::2]), in_pairs(join, terms[1::2]))


@dataclass(frozen=True, eq=False)
class LeafNoise(Lazy[list[Array]]):
    """Gaussians, which are made afresh for each use.

    Leaves of one shape come in pairs. Each pair shares the outputs of Box–Muller.
    """

    stream: Stream
    space: "Leaves"
    ends_with_zero: bool  # True if the vector is to be orthogonal to e_n.

    def _pair(self, shape: tuple[int, ...], number: Array) -> tuple[Array, Array]:
        """Two leaves of noise.

        Each pair has an equal part of the stream's rows, or if it needs more, a stream of its own.
        """
        stream, allotted = self.stream, _ROWS // len(self.space.shapes)
        if math.prod(shape[:-1]) > allotted:
            return gaussian_arrays(stream.fold(number), shape, self.space.dtype)
        stream = stream._replace(rows=stream.rows + number * np.uint32(allotted))
        return gaussian_arrays(stream, shape, self.space.dtype)

    def leaves(self, indices: Sequence[int]) -> list[Array]:
        """The noise of these leaves, which are successive ones of one shape."""
        space, places = self.space, [self.space.places[index] for index in indices]
        start, stop, shape = places[0][0], places[-1][0] + 1, space.shapes[indices[0]]
        pairs = space.draw_pairs(functools.partial(self._pair, shape), start, stop, len(indices))
        values = [pairs(half, pair - start) for pair, half in places]
        if not self.ends_with_zero:
            return values
        return [space.with_last(index, x, 0) for index, x in zip(indices, values, strict=True)]

    @property
    def coordinates(self) -> list[Array]:
        return [self.leaves([index])[0] for index in range(len(self.space.shapes))]


@dataclass(frozen=True, eq=False)
class Combination(Lazy[list[Array]]):
    """A vector whose every leaf is a function of the same leaf of some noise."""

    noise: LeafNoise
    from_noise: Callable[[int, Array], Array]  # It takes a leaf's index and its noise.
    coefficient: Array  # The function reads this number, so no leaf can be made before it is known.

    @property
    def coordinates(self) -> list[Array]:
        return [self.from_noise(index, z) for index, z in enumerate(self.noise.coordinates)]


@dataclass(frozen=True)
class Leaves(Layout[list[Array]]):
    shapes: tuple[tuple[int, ...], ...]
    out_dtypes: tuple[np.dtype, ...] = ()  # A draw's leaves will be rounded to these.
    # No model lies near a coordinate axis, and each sum over its leaves is slow to compile.
    keeps_tiny_offsets: ClassVar[bool] = False

    @functools.cached_property
    def initial(self) -> int:
        """The leaf that holds the first coordinate."""
        return min(index for index, shape in enumerate(self.shapes) if math.prod(shape))

    @functools.cached_property
    def final(self) -> int:
        """The leaf that holds the last coordinate."""
        return max(index for index, shape in enumerate(self.shapes) if math.prod(shape))

    @functools.cached_property
    def alike(self) -> list[list[int]]:
        """The leaves of each shape."""
        distinct = dict.fromkeys(self.shapes)
        return [[i for i, own in enumerate(self.shapes) if own == shape] for shape in distinct]

    @functools.cached_property
    def places(self) -> dict[int, tuple[int, int]]:
        """The number of each leaf's pair, and which of the two it is."""
        pairs = [group[i : i + 2] for group in self.alike for i in range(0, len(group), 2)]
        return {leaf: (n, half) for n, pair in enumerate(pairs) for half, leaf in enumerate(pair)}

    def share(self, compute: Callable[[], tuple[Array, Array]], users: int) -> tuple[Array, Array]:
        """Make noise that so many leaves will read. A tuned layout may store it."""
        return compute()

    def draw_pairs(self, draw: DrawPair, start: int, stop: int, users: int) -> PickNoise:
        """Make the pairs with these numbers in one loop."""
        halves = self.share(lambda: jax.vmap(draw)(jnp.arange(start, stop, dtype="uint32")), users)
        return lambda half, pair: halves[half][pair]

    def draw_noise(self, stream: Stream, count: int) -> LeafNoise:
        return LeafNoise(stream, self, ends_with_zero=count < self.dim)

    def reduce(self, terms: Callable[[int], Terms], join: Join, whole: Whole) -> list[Array]:
        """Reduce each of a leaf's `terms` by `whole`, and then combine the leaves by `join`."""
        found = [list(map(whole, terms(index))) for index in range(len(self.shapes))]
        return [in_pairs(join, own) for own in zip(*found, strict=True)]

    def totals_no_grad(
        self, terms: Callable[..., Terms], vectors: Sequence[TreeVector], numbers: Sequence[Array]
    ) -> list[Array]:
        def of_leaf(index: int) -> Terms:
            return terms(*(leaf_of(x, index) for x in vectors), *numbers)

        return self.reduce(of_leaf, jnp.add, jnp.sum)

    def total(
        self, term: Callable[..., Array], vectors: Sequence[TreeVector], numbers: Sequence[Array]
    ) -> Array:
        return self.totals_no_grad(lambda *x: (term(*x),), vectors, numbers)[0]

    def peak_no_grad(self, x: TreeVector) -> Array:
        def size(index: int) -> Terms:
            return (abs(lax.stop_gradient(leaf_of(x, index))).astype(self.dtype),)

        return self.reduce(size, jnp.maximum, functools.partial(jnp.max, initial=0))[0]

    def end(self, x: TreeVector, last: bool) -> Array:
        """The vector's last coordinate, or its first."""
        # This is a masked sum, because a slice of a sharded leaf would move a whole column between
        # devices.
        leaf = leaf_of(x, self.final if last else self.initial)
        return jnp.where(_is_corner(leaf, last), leaf, 0).sum()

    def last(self, x: TreeVector) -> Array:
        return self.end(x, last=True)

    def ends(self, x: list[Array]) -> tuple[Array, Array]:
        return self.end(x, last=False), self.end(x, last=True)

    def add_to_ends(self, x: list[Array], first: Array, last: Array) -> list[Array]:
        x = list(x)
        x[self.initial] += jnp.where(_is_corner(x[self.initial], last=False), first, 0)
        x[self.final] += jnp.where(_is_corner(x[self.final]), last, 0)
        return x

    def sin_cos_no_grad(self, x: TreeDirection, y: TreeDirection) -> Sequence[Array]:
        return sin_cos_by_rows_no_grad(self, x, y)

    def with_last(self, index: int, leaf: Array, last: Array | int) -> Array:
        """The leaf, with `last` as the vector's last coordinate if it holds that coordinate."""
        return jnp.where(_is_corner(leaf), last, leaf) if index == self.final else leaf

    def combine(self, a: Array, x: TreeVector, b: Array, y: TreeVector, c: Array) -> TreeVector:
        # Only a rotation combines pytrees, and its result is a unit vector.
        def from_noise(index: int, z: Array) -> Array:
            return clip_rounding(self.with_last(index, a * z, c) + b * leaf_of(y, index), -1, 1)

        if isinstance(x, LeafNoise):
            return Combination(x, from_noise, b)
        return [from_noise(index, leaf) for index, leaf in enumerate(coordinates(x))]


def sample_tree_anywhere(space: Leaves, stream: Stream, template: list[Array]) -> TreeVector:
    """`sample_anywhere` for a pytree, whose leaves are sharded as the template's are."""
    noise = space.draw_noise(stream, space.dim)
    shrink = lax.rsqrt(space.dots(noise, [noise])[0])

    # The selection never takes the template, but lets the compiler carry its sharding across.
    def from_noise(index: int, z: Array) -> Array:
        unit = clip_rounding(shrink * z, -1, 1)
        return jnp.where(shrink < 0, lax.stop_gradient(template[index]).astype(z.dtype), unit)

    return Combination(noise, from_noise, shrink)
