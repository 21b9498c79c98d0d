"""Vectors of any scale that stand for their directions."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._math.floats import divide
from jaxcone._vectors.space import Space, Vector, is_last, lift, times


def rescale(part: Array, scale: Array, dtype: np.dtype) -> Array:
    """Scale before narrowing to the working dtype, whose range the vectors may exceed."""
    return (part.astype(scale.dtype) * scale).astype(dtype)


class Direction(NamedTuple):
    raw: Any
    scale: Array  # for each row, to bring it to a safe size
    valid: Array  # finite and not zero
    length: Array  # of `coordinates`
    last: Array  # the last of them

    @property
    def coordinates(self) -> Any:
        """The vectors at a safe size, with ones in place of each invalid row."""

        def guarded(part: Array) -> Array:
            scaled = rescale(part, lift(self.scale, part), self.length.dtype)
            return jnp.where(lift(self.valid, part), scaled, 1)

        return jax.tree.map(guarded, self.raw)

    @property
    def unit(self) -> Any:
        return times(divide(1.0, self.length), self)


def make_direction(space: Space, x: Vector) -> Direction:
    peak = space.peak(x)
    peak = peak if peak.dtype == jnp.float64 else peak.astype(space.dtype)
    valid = (peak >= jnp.finfo(peak.dtype).tiny) & (peak < jnp.inf)
    one = jnp.ones((), space.dtype)
    draft = Direction(x, space.safe_scale(peak), valid, one, one)
    squared = space.dot(draft, draft)
    draft = draft._replace(valid=valid & ~jnp.isnan(squared))
    length = jnp.sqrt(jnp.where(draft.valid, squared, 1))
    return draft._replace(length=length, last=space.last(draft))


def last_axis(space: Space, batch_rank: int) -> Direction:
    """e_n."""
    zeros = jnp.zeros((1,) * batch_rank + (space.dim,), space.dtype)
    return make_direction(space, jnp.where(is_last(zeros), 1, zeros))


def coordinate_variances(axis: Direction, along: Array, across: Array) -> Array:
    """Those of a law with one variance along the axis, and another in each direction across it."""
    return times(along, axis.unit**2) + times(across, jnp.maximum(1 - axis.unit**2, 0))
