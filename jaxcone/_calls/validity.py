"""The contract on invalid traced values: NaN in their own row, and no harm to any other."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._calls.kinds import DIRECTION, INNER_ANGLE, POINTS, TREE, Kind
from jaxcone._calls.options import working_dtype
from jaxcone._math.derivatives import with_slope
from jaxcone._math.floats import tiny
from jaxcone._sampler.layout import AnyLayout
from jaxcone._types import PyTree
from jaxcone._vectors.space import lift


def _make_safe(space: AnyLayout, kind: Kind, x: PyTree) -> tuple[PyTree, Array]:
    """An input with harmless values in its invalid rows, and the mask of the valid rows."""
    if kind in (DIRECTION, TREE):
        direction = space.make_direction(x)
        return direction, direction.valid
    if kind is POINTS:  # Any point is valid if it has no weight, which only the kernel can judge.
        return space.make_direction(x), jnp.array(True)
    admitted = kind.admits(x.astype(working_dtype(x.dtype)))
    safe = jnp.where(admitted, x.astype(space.dtype), min(max(kind.low, 0.5), kind.high))
    if not kind.rank:  # Only a GPU would keep subnormal numbers.
        flushed = jnp.where(abs(safe) < tiny(safe), 0, safe)
        safe = with_slope(jnp.minimum(flushed, math.pi) if kind.is_angle else flushed, safe)
    return safe, admitted.all(range(-kind.rank, 0))


def admit(
    space: AnyLayout, kinds: Sequence[Kind], arrays: Sequence[PyTree]
) -> tuple[list[PyTree], list[Array]]:
    """Each argument made harmless, and masks of the rows in which all were valid."""
    checked = [_make_safe(space, kind, x) for kind, x in zip(kinds, arrays, strict=True)]
    safe, masks = [x for x, _ in checked], [mask for _, mask in checked]
    for place, kind in enumerate(kinds):
        if kind is INNER_ANGLE:
            masks.append(safe[place] <= safe[place + 1])
            safe[place] = jnp.where(masks[-1], safe[place], 0)
    return safe, masks


def mask_invalid(result: Array, valid: Array) -> Array:
    """NaN in the invalid rows, or False or 0 in a result that cannot hold NaN."""
    is_float = jnp.issubdtype(result.dtype, jnp.floating)
    blank = np.asarray(np.nan if is_float else 0, result.dtype)
    return jnp.where(lift(valid, result), result, blank)
