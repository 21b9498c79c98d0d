"""Run a kernel in each platform's layout. Lowering picks one, so the host decides nothing."""

import dataclasses
import enum
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
from jax import lax

from jaxcone._sampler.layout import AnyLayout
from jaxcone._sampler.leaves import Leaves
from jaxcone._sampler.rows import Rows
from jaxcone._tuning.batches import in_two_levels, is_one_long_loop
from jaxcone._tuning.columns import ByColumns, Unrolled, join_on_gpu, join_on_tpu
from jaxcone._tuning.cpu import LongRows, ShortRows
from jaxcone._tuning.cpu_columns import join_on_cpu
from jaxcone._tuning.deferred import defer
from jaxcone._tuning.halves import InHalves
from jaxcone._tuning.leaves import Bundles
from jaxcone._tuning.operands import Compute, Operands
from jaxcone._tuning.storage import keeping_little
from jaxcone._tuning.tpu import Tpu
from jaxcone._types import PyTree, Shape


class Work(enum.Enum):
    """What a kernel does for each row."""

    NUMBERS = enum.auto()
    # The kernel reads vectors.
    GEOMETRY = enum.auto()
    # The kernel draws vectors.
    DRAW = enum.auto()
    # The kernel draws vectors, in a loop that costs too much to be repeated.
    LOOPED_DRAW = enum.auto()
    # The kernel draws vectors, and a row may span several devices.
    SHARDED_DRAW = enum.auto()
    PYTREE = enum.auto()
    SHARDED_PYTREE = enum.auto()


class Way(NamedTuple):
    layout: Callable[..., AnyLayout]
    # This function runs the kernel on a batch of some shape, which it may rearrange first.
    run: Callable[[Compute, Shape, Operands], PyTree] = lambda compute, _, given: compute(given)


def _bundles(on_cpu: bool = False, sharded: bool = False) -> Way:
    return Way(functools.partial(Bundles, on_cpu=on_cpu, sharded=sharded))


_PLAIN, _UNROLLED, _LONG, _HALVES, _TPU = map(Way, (Rows, Unrolled, LongRows, InHalves, Tpu))
_SHORT, _FOLDED = Way(ShortRows, in_two_levels), Way(Rows, in_two_levels)
_GPU_COLUMNS, _TPU_COLUMNS = Way(ByColumns, join_on_gpu), Way(ByColumns, join_on_tpu)
_DRAWS = Work.DRAW, Work.LOOPED_DRAW
_BUNDLES, _SINGLES = _bundles(), _bundles(sharded=True)

# The first line that fits is taken.
# fmt: off
_TABLE: list[tuple[tuple[Work, ...], float, Way, Way, Way]] = [
    # Work                   Up to dim  CPU                          GPU           TPU
    ((Work.NUMBERS,),        math.inf,  _FOLDED,                     _PLAIN,       _PLAIN),
    ((Work.GEOMETRY,),       3,         _UNROLLED,                   _UNROLLED,    _UNROLLED),
    ((Work.GEOMETRY,),       16,        _UNROLLED,                   _PLAIN,       _PLAIN),
    ((Work.GEOMETRY,),       math.inf,  _LONG,                       _PLAIN,       _PLAIN),
    ((Work.DRAW,),           3,         Way(ByColumns, join_on_cpu), _GPU_COLUMNS, _TPU_COLUMNS),
    ((Work.LOOPED_DRAW,),    3,         _SHORT,                      _GPU_COLUMNS, _TPU_COLUMNS),
    (_DRAWS,                 16,        _SHORT,                      _HALVES,      _TPU),
    (_DRAWS,                 math.inf,  _LONG,                       _HALVES,      _TPU),
    ((Work.SHARDED_DRAW,),   math.inf,  _PLAIN,                      _PLAIN,       _PLAIN),
    ((Work.PYTREE,),         math.inf,  _bundles(on_cpu=True),       _BUNDLES,     _BUNDLES),
    ((Work.SHARDED_PYTREE,), math.inf,  _bundles(on_cpu=True, sharded=True), _SINGLES, _SINGLES),
]
# fmt: on


def run_tuned(
    compute: Callable[[AnyLayout, Operands], PyTree],
    plain: Rows | Leaves,
    work: Work,
    shape: Shape,
    operands: Operands,
) -> PyTree:
    """`compute(plain, operands)` for a batch of this shape, but in the platform's own layout."""

    @functools.cache  # Platforms that share a way share its trace.
    def branch(way: Way) -> Compute:
        layout = way.layout(*(getattr(plain, x.name) for x in dataclasses.fields(plain)))
        return jax.jit(functools.partial(way.run, functools.partial(compute, layout), shape))

    ways = next(ways for works, most, *ways in _TABLE if work in works and plain.dim <= most)
    like, on_gpu, on_tpu = map(branch, ways)
    on_cpu = like if operands[0] is None else keeping_little(like)
    if len(set(ways)) == 1 or (work is Work.NUMBERS and not is_one_long_loop(shape)):
        return on_cpu(operands)
    on_gpu, on_tpu = (functools.partial(defer, own, like) for own in (on_gpu, on_tpu))
    return lax.platform_dependent(operands, cpu=on_cpu, tpu=on_tpu, default=on_gpu)
