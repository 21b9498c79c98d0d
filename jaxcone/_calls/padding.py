"""Outside `jit`, run a batch in the program for a rounder size, which other sizes share.

A program takes a second to compile, so a notebook that met each of its sizes exactly would wait
long. A batch is padded with copies of its last row, and the result is cut back. The size depends on
the call's arguments alone, and so do the bits of its result.
"""

import functools
import itertools
import math
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import NamedSharding

from jaxcone._calls.arrays import Values, is_on_device
from jaxcone._calls.check import Call
from jaxcone._calls.kinds import KIND_BY_NAME
from jaxcone._types import Shape

# A longer axis than this is likely to change from call to call, as the longest is.
_LONGEST_SHORT_AXIS = 32
# A short batch is padded up to `_FEWEST_ROWS`, if the call then holds at most `_TINY_CALL` numbers.
_FEWEST_ROWS, _TINY_CALL = 16, 2**15
# Beyond so many numbers, padding would rival a compilation. Vectors that are scored or fitted are
# cheap to work on, and leave little to cut back.
_MOST_NUMBERS, _MOST_SCORED = 2**18, 2**23
# Copying more than `_CHEAP_COPY` numbers costs more than a kernel that only reads them. Such a call
# has `_FINER` times as many sizes to choose from, and so is padded less.
_CHEAP_COPY, _FINER = 2**19, 4
# XLA reads an array where it lies if its address is a multiple of this.
_ALIGNMENT = 64

Mode = Literal["edge", "constant"]


def _round_up(size: int, steps_per_doubling: int) -> int:
    """The least power of 2^(1/steps_per_doubling), rounded up, that is at least `size`."""
    steps = itertools.count(steps_per_doubling * (size.bit_length() - 1))
    rungs = (math.ceil(2 ** (step / steps_per_doubling)) for step in steps)
    return next(rung for rung in rungs if rung >= size)


@functools.lru_cache
def rounder_sizes(sizes: Shape, inputs: int, result: int) -> Shape:
    """The padded sizes of a call with so many numbers in its inputs, and in its result.

    Each of k long axes goes up to a power of 2^(1/k), so that together they at most double.
    """
    is_long = [size > 1 and (size == max(sizes) or size > _LONGEST_SHORT_AXIS) for size in sizes]
    is_mostly_reading = inputs > max(_CHEAP_COPY, _FINER * result)
    steps, numbers = sum(is_long) * (_FINER if is_mostly_reading else 1), max(inputs, result)
    padded = [_round_up(x, steps) if long else x for x, long in zip(sizes, is_long, strict=True)]
    if sum(is_long) == 1:
        place, rows = is_long.index(True), math.prod(sizes)
        while 2 * math.prod(padded) <= min(_FEWEST_ROWS, _TINY_CALL * rows // numbers):
            padded[place] *= 2
    return tuple(padded)


def _is_on_one_device(x: Values | None) -> bool:
    if not isinstance(x, jax.Array):
        return True
    return x.sharding.num_devices == 1 and not isinstance(x.sharding, NamedSharding)


def choose_sizes(call: Call, returns_vectors: bool) -> Shape | None:
    """An eager call's padded batch shape, followed by the number of any points, or None."""
    batch = call.batch_shape
    sizes = (*batch, call.values["x"].shape[-2]) if call.has_points else batch
    if math.prod(sizes) < 2 or call.out_sharding is not None:
        return None
    leaves = jax.tree.leaves(call.values)
    result = math.prod(batch) * (call.dim if call.dim and returns_vectors else 1)
    inputs = [x.size for x in leaves]
    is_scored = not returns_vectors and any(kind.holds_vectors for kind in call.kinds.values())
    if max([result, *inputs]) > (_MOST_SCORED if is_scored else _MOST_NUMBERS):
        return None
    if (padded := rounder_sizes(sizes, sum(inputs), result)) == sizes:
        return None
    has_mesh = not jax.sharding.get_abstract_mesh().empty
    return None if has_mesh or not all(map(_is_on_one_device, [*leaves, call.key])) else padded


@functools.partial(jax.jit, static_argnums=(1, 2))
def _resize_on_device(x: Array, shape: Shape, mode: Mode) -> Array:
    kept = x[tuple(map(slice, shape))]
    return jnp.pad(kept, [(0, new - old) for new, old in zip(shape, kept.shape, strict=True)], mode)


def _is_on_cpu(x: Array) -> bool:
    return next(iter(x.devices())).platform == "cpu"


def _resize_on_host(x: np.ndarray, shape: Shape, mode: Mode = "edge") -> np.ndarray:
    """A copy, cut or padded to this shape, and aligned so that JAX need not copy it again."""
    size = math.prod(shape) * x.itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    resized = memory[-memory.ctypes.data % _ALIGNMENT :][:size].view(x.dtype).reshape(shape)
    kept = tuple(map(slice, map(min, shape, x.shape)))
    resized[kept] = x[kept]
    for axis, end in enumerate(x.shape):
        if end < shape[axis]:
            filled = np.moveaxis(resized[(slice(None),) * (axis + 1) + kept[axis + 1 :]], axis, 0)
            filled[end:] = filled[end - 1] if mode == "edge" else 0
    return resized


def _resize(x: Values, leading: Shape, mode: Mode = "edge") -> Values:
    """Cut the first axes of x to these sizes, or extend them."""
    if (shape := (*leading, *x.shape[len(leading) :])) == x.shape:
        return x
    if not isinstance(x, jax.Array):
        return _resize_on_host(x, shape, mode)
    if not _is_on_cpu(x):
        return _resize_on_device(x, shape, mode)
    # The array is in host memory already, and even a slice would take JAX a compilation.
    with jax.transfer_guard("allow"):
        resized = _resize_on_host(np.asarray(x), shape, mode)
        return jax.device_put(resized, x.sharding if x.committed else None, may_alias=True)


def _beside(call: Call, x: np.ndarray) -> Array:
    """x on the device where the call will run, so that a guard sees no transfer."""
    arrays = filter(is_on_device, jax.tree.leaves((call.values, call.key)))
    with jax.transfer_guard_host_to_device("allow"):
        return jax.device_put(x, next((own.sharding for own in arrays if own.committed), None))


def pad(call: Call, sizes: Shape) -> Call:
    """The call at the sizes that `choose_sizes` gave. A point that is added has no weight."""
    values, kinds, rank = dict(call.values), dict(call.kinds), len(call.batch_shape)
    batch, count = sizes[:rank], sizes[rank:]
    if count and "weights" not in values:
        weights = np.ones(values["x"].shape[-2], call.working_dtype)
        values["weights"] = _beside(call, weights) if is_on_device(values["x"]) else weights
        kinds["weights"] = KIND_BY_NAME["weights"]
    for name, kind in kinds.items():
        own = kind.batch_shape(values[name])
        leading = tuple(
            1 if old == 1 else new for old, new in zip(own, batch[rank - len(own) :], strict=True)
        )
        if name == "weights":
            values[name] = _resize(values[name], (*own, *count), "constant")
        values[name] = jax.tree.map(
            functools.partial(_resize, leading=leading + count), values[name]
        )
    unpadded = None if call.key is None else _beside(call, np.array(call.batch_shape, "uint32"))
    return call._replace(values=values, kinds=kinds, batch_shape=batch, unpadded=unpadded)


def cut(x: Array, batch: Shape) -> Values:
    """A result without the rows that padding added."""
    return _resize(x, tuple(map(min, batch, x.shape)))
