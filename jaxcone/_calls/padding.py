"""Outside `jit`, run a batch of a new size in the program for a rounder size.

A program takes a second to compile and holds hundreds of memory maps for good, so a notebook that
met each of its sizes exactly would wait long, and at last run out of maps. A function's first shape
gets an exact program, as do a few that are large or that keep coming back. Any other is padded
along the axes in which it differs from the first, with copies of its last row, and cut back.
"""

import collections
import functools
import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import NamedSharding

from jaxcone._calls.arrays import Values, is_traced
from jaxcone._calls.check import Call
from jaxcone._calls.kinds import KIND_BY_NAME
from jaxcone._types import Shape

# This many programs, of up to 400 maps each, leave most of Linux's 65,530 free.
_MOST_EXACT = 48
# A shape that has come this often is in a loop, which its own program will soon repay.
_OFTEN = 32
# Padding an array of this many numbers, and working on the padding, rivals a compilation.
_LARGE = 2**23
# Padding costs least in a short batch, so its sizes are furthest apart. Longer ones double.
_SHORT_SIZES = 64, 256, 1024

_first_sizes: dict[Hashable, Shape] = {}
_counts: collections.Counter[Hashable] = collections.Counter()
_exact: set[Hashable] = set()


def forget() -> None:
    """Treat each function's next shape as its first."""
    for record in (_first_sizes, _counts, _exact):
        record.clear()


def _is_eager_on_one_device(leaves: list[Values]) -> bool:
    def is_plain(x: Values) -> bool:
        if not isinstance(x, jax.Array) or is_traced(x):
            return not is_traced(x)
        return x.sharding.num_devices == 1 and not isinstance(x.sharding, NamedSharding)

    # A new array is traced only under `jit`.
    has_mesh = not jax.sharding.get_abstract_mesh().empty
    return not has_mesh and all(map(is_plain, leaves)) and not is_traced(lax.iota("int32", 1))


def _round_up(size: int, steps_per_doubling: int) -> int:
    step = max(2 ** (size - 1).bit_length() // (2 * steps_per_doubling), 1)
    return -(-size // step) * step


def _to_short_size(size: int) -> int:
    return next((short for short in _SHORT_SIZES if size <= short), _round_up(size, 1))


def _where_changed(round_up: Callable[[int], int], sizes: Shape, first: Shape) -> Shape:
    pairs = zip(sizes, first, strict=True)
    return tuple(size if size in (1, usual) else round_up(size) for size, usual in pairs)


def _rounder_sizes(sizes: Shape, first: Shape, numbers: int) -> Shape:
    """The coarsest rounding that leaves small a call whose largest array has so many numbers."""
    for round_up in (_to_short_size, functools.partial(_round_up, steps_per_doubling=1)):
        padded = _where_changed(round_up, sizes, first)
        if numbers * math.prod(padded) <= _LARGE * math.prod(sizes):
            return padded
    return _where_changed(functools.partial(_round_up, steps_per_doubling=16), sizes, first)


def choose_sizes(call: Call) -> Shape | None:
    """The padded batch shape, followed by the number of any points, or None to run as it is."""
    batch = call.batch_shape
    sizes = (*batch, call.values["x"].shape[-2]) if call.has_points else batch
    if not sizes or call.out_sharding is not None:
        return None
    # The calls of a family differ only in their sizes.
    family = call.kernel, call.static, *call.kinds.items(), call.dim, call.out_dtypes, len(sizes)
    if _first_sizes.get(family) == sizes or (family, sizes) in _exact:
        return None
    leaves = jax.tree.leaves((call.values, call.key))
    if not _is_eager_on_one_device(leaves) or 0 in sizes:
        return None
    first = _first_sizes.setdefault(family, sizes)
    _counts[family, sizes] += 1
    result = math.prod(batch) * (call.dim if call.dim and call.returns_vectors else 1)
    numbers = max([result, *(x.size for x in leaves)])
    repays_compiling = numbers >= _LARGE or _counts[family, sizes] > _OFTEN
    if first != sizes and repays_compiling and len(_exact) < _MOST_EXACT:
        _exact.add((family, sizes))
        return None

    padded = _rounder_sizes(sizes, first, numbers)
    return None if padded == sizes else padded


_pad_on_device = jax.jit(jnp.pad, static_argnums=(1, 2))
_cut_on_device = jax.jit(lax.slice, static_argnums=(1, 2))


def _is_on_cpu(x: Array) -> bool:
    return next(iter(x.devices())).platform == "cpu"


def _by_numpy(change: Callable[[np.ndarray], np.ndarray], x: Array) -> Array:
    """Change an array that is in host memory already. Even a slice takes JAX a compilation."""
    with jax.transfer_guard("allow"):
        return jax.device_put(change(np.asarray(x)), x.sharding if x.committed else None)


def _pad_to(x: Values, leading: Shape, mode: Literal["edge", "constant"] = "edge") -> Values:
    """Extend the first axes of x to these sizes."""
    widths = tuple(
        (0, new - old)
        for new, old in zip((*leading, *x.shape[len(leading) :]), x.shape, strict=True)
    )
    if not any(after for _, after in widths):
        return x
    if not isinstance(x, jax.Array):
        return np.pad(x, widths, mode)
    if _is_on_cpu(x):
        return _by_numpy(lambda host: np.pad(host, widths, mode), x)
    return _pad_on_device(x, widths, mode)


def pad(call: Call, sizes: Shape) -> Call:
    """The call at the sizes that `choose_sizes` gave. A point that is added has no weight."""
    values, kinds, rank = dict(call.values), dict(call.kinds), len(call.batch_shape)
    batch, count = sizes[:rank], sizes[rank:]
    if count and "weights" not in values:
        values["weights"] = np.ones(values["x"].shape[-2], call.working_dtype)
        kinds["weights"] = KIND_BY_NAME["weights"]
    for name, kind in kinds.items():
        own = kind.batch_shape(values[name])
        leading = tuple(
            1 if old == 1 else new for old, new in zip(own, batch[rank - len(own) :], strict=True)
        )
        if name == "weights":
            values[name] = _pad_to(values[name], (*own, *count), "constant")
        values[name] = jax.tree.map(
            functools.partial(_pad_to, leading=leading + count), values[name]
        )
    with jax.transfer_guard_host_to_device("allow"):
        unpadded = None if call.key is None else jax.device_put(np.array(call.batch_shape, "u4"))
    return replace(call, values=values, kinds=kinds, batch_shape=batch, unpadded=unpadded)


def cut(x: Array, batch: Shape) -> Array:
    """A result without the rows that padding added."""
    ends = (*map(min, batch, x.shape), *x.shape[len(batch) :])
    if _is_on_cpu(x):
        return _by_numpy(lambda host: host[tuple(map(slice, ends))].copy(), x)
    return _cut_on_device(x, (0,) * x.ndim, ends)
