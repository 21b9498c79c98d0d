"""Vectors, the directions that they stand for, and the few operations that geometry needs.

A batch of vectors is an array whose last axis holds the coordinates, or one vector is the list of a
pytree's leaves. `V` is one or the other, and the first if it is not given.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, Generic, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._math.compiling import Terms
from jaxcone._math.floats import divide, unit_scale
from jaxcone._types import PyTree, Result

if TYPE_CHECKING:
    import typing_extensions

    V = typing_extensions.TypeVar("V", Array, list[Array], default=Array)
else:  # Python has such defaults only from 3.13.
    V = TypeVar("V")


class Lazy(ABC, Generic[V]):
    """Vectors in some other form, which make their coordinates on demand."""

    @property
    @abstractmethod
    def coordinates(self) -> V: ...


Vector: TypeAlias = V | Lazy[V]


def coordinates(x: Vector[V]) -> V:
    return x.coordinates if isinstance(x, Lazy) else x


def lift(number: Array, rows: Array) -> Array:
    """Line up a number for each row with an array of the rows' coordinates."""
    return jnp.expand_dims(number, range(number.ndim, rows.ndim))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Mapped(Lazy[V]):
    """Vectors whose coordinates are `function(*coordinates, *numbers)`, worked out for each use."""

    function: Callable[..., Array] = field(metadata={"static": True})
    vectors: Sequence[Vector[V]]
    numbers: Sequence[Array]  # There is one of each for a row.

    def apply(self, *parts: Array) -> Array:
        return self.function(*parts, *(lift(number, parts[0]) for number in self.numbers))

    @property
    def coordinates(self) -> V:
        return jax.tree.map(self.apply, *map(coordinates, self.vectors))


class Judged(NamedTuple):
    """A result with the mask of the rows whose vectors are all valid.

    A kernel returns this if its own sums have shown which those are. Asking each `Direction`
    instead could take another pass over its vectors.
    """

    result: PyTree
    valid: Array


def mask_invalid(result: Array, valid: Array) -> Array:
    """NaN in the invalid rows, or False or 0 in a result that cannot hold NaN."""
    is_float = jnp.issubdtype(result.dtype, jnp.floating)
    blank = np.asarray(np.nan if is_float else 0, result.dtype)
    return jnp.where(lift(valid, result), result, blank)


def times(number: Array, x: Vector[V]) -> V:
    return jax.tree.map(lambda part: lift(number, part) * part, coordinates(x))


def add(x: Vector[V], y: Vector[V]) -> V:
    return jax.tree.map(jnp.add, coordinates(x), coordinates(y))


def select(where: Array, x: V, y: V | int) -> V:
    """x in the rows where the mask is true, and elsewhere y, which may be a constant."""
    others = jax.tree.map(lambda _: y, x) if isinstance(y, int) else y
    return jax.tree.map(lambda own, other: jnp.where(lift(where, own), own, other), x, others)


def is_last(x: Array, back: int = 0) -> Array:
    """A mask of the coordinate `back` places before the last, to broadcast against x."""
    shape = (1,) * (x.ndim - 1) + x.shape[-1:]
    return lax.broadcasted_iota(jnp.int32, shape, x.ndim - 1) == x.shape[-1] - 1 - back


def masked_last(x: Vector) -> Array:
    """The last coordinate, as a sum that can share a pass with other sums."""
    return jnp.where(is_last(coordinates(x)), coordinates(x), 0).sum(-1)


def resize_rows(x: Array, length: int, start: int = 0) -> Array:
    """Rows of this length that hold x from `start` on, cut short or filled out with zeros."""
    widths = [(0, 0, 0)] * (x.ndim - 1) + [(start, length - start - x.shape[-1], 0)]
    return lax.pad(x, jnp.zeros((), x.dtype), widths)


def rescale(part: Array, scale: Array, dtype: np.dtype) -> Array:
    """Scale before narrowing to the working dtype, whose range the vectors may exceed."""
    return (part.astype(scale.dtype) * scale).astype(dtype)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Direction(Lazy[V]):
    raw: V
    # Each row's largest magnitude, its peak, gives its size with no square to overflow. It has no
    # gradient.
    peak: Array
    # The scale brings each row to a size at which its squares neither overflow nor vanish.
    scale: Array
    # A row is valid if it is finite and not zero. Others read as ones, so that they spoil no
    # gradient.
    valid: Array
    # The rotation needs the scaled row's length and last coordinate, and finding them here saves a
    # pass.
    length: Array
    last: Array

    def scaled(self, part: Array) -> Array:
        """Some of `raw`, at a safe size. Invalid rows give anything."""
        return rescale(part, lift(self.scale, part), self.length.dtype)

    def guarded(self, part: Array) -> Array:
        """Some of `raw` at a safe size, with ones in place of each invalid row."""
        return jnp.where(lift(self.valid, part), self.scaled(part), 1)

    @property
    def coordinates(self) -> V:
        return jax.tree.map(self.guarded, self.raw)

    @property
    def unit(self) -> V:
        return times(divide(1.0, self.length), self)


@dataclass(frozen=True)
class Space(ABC, Generic[V]):
    dim: int
    # The kernel computes in this dtype, which is never half precision, whatever its inputs are.
    dtype: np.dtype
    # Near a coordinate axis a plane can be found from an offset far below an eps, by more sums.
    keeps_tiny_offsets: ClassVar[bool] = True

    @abstractmethod
    def total(
        self, term: Callable[..., Array], vectors: Sequence[Vector[V]], numbers: Sequence[Array]
    ) -> Array:
        """The sum of `term(*coordinates, *numbers)` along each row."""

    @abstractmethod
    def totals_no_grad(
        self, terms: Callable[..., Terms], vectors: Sequence[Vector[V]], numbers: Sequence[Array]
    ) -> list[Array]:
        """`total` for several terms, which can then share one reading of the vectors."""

    @abstractmethod
    def peak_no_grad(self, x: Vector[V]) -> Array:
        """Each row's largest magnitude. It may overlook a NaN."""

    @abstractmethod
    def last(self, x: Vector[V]) -> Array:
        """The last coordinate."""

    @abstractmethod
    def ends(self, x: V) -> tuple[Array, Array]:
        """The first coordinate and the last."""

    @abstractmethod
    def add_to_ends(self, x: V, first: Array, last: Array) -> V:
        """x + first·e_1 + last·e_n."""

    @abstractmethod
    def combine(self, a: Array, x: Vector[V], b: Array, y: Vector[V], c: Array) -> Vector[V]:
        """a·x + b·y + c·e_n, for x ⟂ e_n."""

    @abstractmethod
    def sin_cos_no_grad(self, x: Direction[V], y: Direction[V]) -> Sequence[Array]:
        """The sine and cosine of each angle between them. An invalid row gives a right angle."""

    def make_direction(self, x: V) -> Direction[V]:
        draft = draft_direction(self, x)
        squared = self.dot(draft, draft)
        # XLA's maximum may overlook a NaN, but a sum cannot.
        draft = replace(draft, valid=draft.valid & ~jnp.isnan(squared))
        return finish_direction(self, draft, squared)

    def dot(self, x: Vector[V], y: Vector[V]) -> Array:
        # This is no matmul, which has reduced precision by default on a GPU and a TPU.
        return self.total(jnp.multiply, [x, y], [])

    def linear_dot(self, x: V, tangent: V) -> Array:
        """`dot`, for a derivative rule, in a form that JAX can transpose."""
        return self.dot(x, tangent)

    def contract(self, x: V, y: V) -> Array:
        """`dot`, as a matrix product wherever x and y broadcast."""
        return self.dot(x, y)

    def length(self, x: V) -> Array:
        """|x| at any scale; 0, with gradient 0, for the zero vector."""
        scale = unit_scale(self.peak_no_grad(x))
        scaled = times(scale, x)
        squared = self.dot(scaled, scaled)
        return jnp.where(
            squared > 0, divide(jnp.sqrt(jnp.where(squared > 0, squared, 1)), scale), 0
        )

    # The rest change no value. Each guarantees something of the compiled program, in the way that
    # suits a layout's compiler.

    def rounded_once(self, compute: Callable[[], Result]) -> Result:
        """All uses of the value see the same bits. XLA may otherwise compute each afresh."""
        return lax.optimization_barrier(compute())

    def for_two_readers(self, x: Mapped[V]) -> Vector[V]:
        """The same vectors, either stored for both of their readers or made afresh by each."""
        return x

    def once_per_row(self, numbers: Sequence[Array]) -> list[Array]:
        """These numbers are worked out once for a row, and not again for each coordinate."""
        return list(numbers)

    def in_one_pass(self, sums: Sequence[Array]) -> list[Array]:
        """These sums come from one reading of their vectors. They may come back broadcast."""
        return list(sums)

    def agreed_on_peak(self, compute: Callable[[], Array]) -> Array:
        """`rounded_once`, for a number that is an exact function of a direction's peak."""
        return self.rounded_once(compute)


def draft_direction(space: Space[V], x: V) -> Direction[V]:
    """A direction with its scale, but not yet its length or last coordinate."""
    peak = space.peak_no_grad(x)
    peak = peak if peak.dtype == jnp.float64 else peak.astype(space.dtype)
    valid = (peak >= jnp.finfo(peak.dtype).tiny) & (peak < jnp.inf)
    one = jnp.ones((), space.dtype)
    return Direction(x, peak, unit_scale(peak), valid, one, one)


def finish_direction(space: Space[V], draft: Direction[V], squared: Array) -> Direction[V]:
    length = jnp.sqrt(jnp.where(draft.valid, squared, 1))
    return replace(draft, length=length, last=space.last(draft))


def last_axis(space: Space, batch_rank: int) -> Direction:
    """The last coordinate axis, e_n."""
    zeros = jnp.zeros((1,) * batch_rank + (space.dim,), space.dtype)
    return space.make_direction(jnp.where(is_last(zeros), 1, zeros))


def coordinate_variances(axis: Direction, along: Array, across: Array) -> Array:
    """Each coordinate's variance, given one variance along the axis and another across it."""
    return times(along, axis.unit**2) + times(across, jnp.maximum(1 - axis.unit**2, 0))
