"""The contract on invalid traced values: NaN in their own row, and no harm to any other."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._calls.kinds import DIRECTION, POINTS, TREE, Kind
from jaxcone._calls.options import working_dtype
from jaxcone._math.derivatives import with_slope
from jaxcone._math.floats import tiny
from jaxcone._sampler.layout import Layout
from jaxcone._vectors.cone import Angles
from jaxcone._vectors.direction import Direction
from jaxcone._vectors.space import lift


def make_safe(space: Layout, kind: Kind, x: Any) -> tuple[Array | Direction, Array]:
    """An input with harmless values in its invalid rows, and the mask of the valid rows."""
    if kind in (DIRECTION, TREE):
        direction = space.make_direction(x)
        return direction, direction.valid
    if kind is POINTS:  # A zero vector is valid if it has no weight, which the kernel sees to.
        points = space.make_direction(x)
        return points, (points.valid | (abs(x) <= 0).all(-1)).all(-1)
    admitted = kind.admits(x.astype(working_dtype(x.dtype)))
    safe = jnp.where(admitted, x.astype(space.dtype), min(max(kind.low, 0.5), kind.high))
    if not kind.rank:  # Only a GPU would keep subnormal numbers.
        flushed = jnp.where(abs(safe) < tiny(safe), 0, safe)
        safe = with_slope(jnp.minimum(flushed, math.pi) if kind.is_angle else flushed, safe)
    return safe, admitted.all(range(-kind.rank, 0))


def is_angles(node: Any) -> bool:
    return isinstance(node, Angles)


def put_in_order(inputs: Any) -> tuple[Any, list[Array]]:
    """The same for each pair of angles among the inputs."""
    structure: Any
    nodes, structure = jax.tree.flatten(inputs, is_angles)
    masks = []
    for index, node in enumerate(nodes):
        if is_angles(node):
            masks.append(node.lo <= node.hi)
            nodes[index] = Angles(jnp.where(masks[-1], node.lo, 0), node.hi)
    return structure.unflatten(nodes), masks


def admit(
    space: Layout, kinds: Sequence[Kind], structure: Any, arrays: Sequence[Any]
) -> tuple[Any, list[Array]]:
    """A kernel's inputs, made harmless, and masks of the rows in which each was valid."""
    checked = [make_safe(space, kind, x) for kind, x in zip(kinds, arrays, strict=True)]
    inputs, masks = put_in_order(structure.unflatten(safe for safe, _ in checked))
    return inputs, masks + [mask for _, mask in checked]


def mask_invalid(result: Array, valid: Array) -> Array:
    """NaN in the invalid rows, or False or 0 in a result that cannot hold NaN."""
    is_float = jnp.issubdtype(result.dtype, jnp.floating)
    blank = np.asarray(np.nan if is_float else 0, result.dtype)
    return jnp.where(lift(valid, result), result, blank)
