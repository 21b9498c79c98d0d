"""Run a kernel in each platform's layout. Lowering picks one, so the host decides nothing."""

import dataclasses
import enum
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
from jax import lax

from jaxcone._algorithm.recipe import AnyLayout
from jaxcone._layouts.bundles import Bundles
from jaxcone._layouts.columns import ByColumns, Unrolled, join_on_gpu, join_on_tpu
from jaxcone._layouts.cpu import (
    LongRows,
    ShortRows,
    in_two_levels,
    is_one_long_loop,
    join_on_cpu,
    stored_in_two_levels,
    values_in_two_levels,
)
from jaxcone._layouts.gpu import Fused, Paired, in_one_kernel
from jaxcone._layouts.leaves import Leaves
from jaxcone._layouts.rows import Rows
from jaxcone._layouts.tpu import Tpu
from jaxcone._layouts.tuning import Compute, Operands, keeping_little
from jaxcone._math.primitives import defer
from jaxcone._types import PyTree, Shape


class KernelType(enum.Enum):
    """What a kernel does for each row. Each call declares one, which a mesh may make sharded."""

    NUMBERS = enum.auto()
    # The kernel reads vectors, so its cost is that of its sums along each row.
    GEOMETRY = enum.auto()
    # The kernel does so little beside those sums that a GPU can fuse all of it.
    BRIEF_GEOMETRY = enum.auto()
    # The kernel draws vectors, so most of its cost is the cipher's.
    DRAW = enum.auto()
    # The draw's angle takes a loop, which a layout must not repeat for each coordinate.
    LOOPED_DRAW = enum.auto()
    # A row of the draw may span devices, so a layout must not move its coordinates.
    SHARDED_DRAW = enum.auto()
    PYTREE = enum.auto()
    SHARDED_PYTREE = enum.auto()


def type_of_draw(loops: bool) -> KernelType:
    return KernelType.LOOPED_DRAW if loops else KernelType.DRAW


class Schedule(NamedTuple):
    layout: Callable[..., AnyLayout]
    # This function runs the kernel on a batch of some shape, which it may rearrange first.
    run: Callable[[Compute, Shape, Operands], PyTree] = lambda compute, _, given: compute(given)


def _bundles(on_cpu: bool = False, on_gpu: bool = False, sharded: bool = False) -> Schedule:
    return Schedule(functools.partial(Bundles, on_cpu=on_cpu, on_gpu=on_gpu, sharded=sharded))


_UNTUNED, _UNROLLED, _LONG, _TPU = map(Schedule, (Rows, Unrolled, LongRows, Tpu))
# With a long formula for each row, a Triton kernel spills registers and compiles for minutes.
_STAGED = Schedule(Fused)
_FUSED, _PAIRED = Schedule(Fused, in_one_kernel), Schedule(Paired, in_one_kernel)
_FOLDED_ROWS = Schedule(ShortRows, values_in_two_levels)
_SHORT, _FOLDED = Schedule(ShortRows, in_two_levels), Schedule(Rows, stored_in_two_levels)
_CPU_COLUMNS, _GPU_COLUMNS, _TPU_COLUMNS = (
    Schedule(ByColumns, join) for join in (join_on_cpu, join_on_gpu, join_on_tpu)
)
_BUNDLES, _GPU_BUNDLES, _SINGLES = _bundles(), _bundles(on_gpu=True), _bundles(sharded=True)
_CPU_BUNDLES, _CPU_SINGLES = _bundles(on_cpu=True), _bundles(on_cpu=True, sharded=True)
_GEOMETRY = KernelType.GEOMETRY, KernelType.BRIEF_GEOMETRY
DRAWS = KernelType.DRAW, KernelType.LOOPED_DRAW

# The first line that fits is taken. The limits on the dimension are measured.
# fmt: off
CHOICES: list[tuple[tuple[KernelType, ...], float, Schedule, Schedule, Schedule]] = [
    # Types of kernel              Up to dim CPU           GPU           TPU
    ((KernelType.NUMBERS,),        math.inf, _FOLDED,      _UNTUNED,     _UNTUNED),
    (_GEOMETRY,                    3,        _FOLDED_ROWS, _UNROLLED,    _UNROLLED),
    ((KernelType.GEOMETRY,),       16,       _FOLDED_ROWS, _STAGED,      _UNTUNED),
    ((KernelType.GEOMETRY,),       2**14,    _LONG,        _STAGED,      _UNTUNED),
    ((KernelType.BRIEF_GEOMETRY,), 16,       _FOLDED_ROWS, _FUSED,       _UNTUNED),
    ((KernelType.BRIEF_GEOMETRY,), 2**14,    _LONG,        _FUSED,       _UNTUNED),
    (_GEOMETRY,                    math.inf, _LONG,        _UNTUNED,     _UNTUNED),
    ((KernelType.DRAW,),           3,        _CPU_COLUMNS, _GPU_COLUMNS, _TPU_COLUMNS),
    ((KernelType.LOOPED_DRAW,),    3,        _SHORT,       _GPU_COLUMNS, _TPU_COLUMNS),
    (DRAWS,                        16,       _SHORT,       _PAIRED,      _TPU),
    (DRAWS,                        math.inf, _LONG,        _PAIRED,      _TPU),
    ((KernelType.SHARDED_DRAW,),   math.inf, _UNTUNED,     _FUSED,       _UNTUNED),
    ((KernelType.PYTREE,),         math.inf, _CPU_BUNDLES, _GPU_BUNDLES, _BUNDLES),
    ((KernelType.SHARDED_PYTREE,), math.inf, _CPU_SINGLES, _SINGLES,     _SINGLES),
]
# fmt: on


def run_tuned(
    compute: Callable[[AnyLayout | None, Operands], PyTree],
    untuned: Rows | Leaves | None,
    kernel_type: KernelType,
    shape: Shape,
    operands: Operands,
) -> PyTree:
    """`compute(untuned, operands)` for a batch of this shape, but in the platform's own layout.

    A kernel of numbers has no layout, and takes only its schedule's way of running it.
    """

    @functools.cache  # Platforms that share a schedule share its trace.
    def branch(schedule: Schedule) -> Compute:
        layout = untuned and schedule.layout(**dataclasses.asdict(untuned))
        return jax.jit(functools.partial(schedule.run, functools.partial(compute, layout), shape))

    schedules = next(
        schedules
        for types, most, *schedules in CHOICES
        if kernel_type in types and (untuned is None or untuned.dim <= most)
    )
    # A short batch is not folded, and so may need no branch for each platform.
    if not is_one_long_loop(shape):
        schedules[0] = {_FOLDED: _UNTUNED, _FOLDED_ROWS: _UNROLLED}.get(schedules[0], schedules[0])
    for_cpu, on_gpu, on_tpu = map(branch, schedules)
    on_cpu = for_cpu if operands[0] is None else keeping_little(for_cpu)
    if len(set(schedules)) == 1:
        return on_cpu(operands)
    on_gpu, on_tpu = (functools.partial(defer, own, for_cpu) for own in (on_gpu, on_tpu))
    return lax.platform_dependent(operands, cpu=on_cpu, tpu=on_tpu, default=on_gpu)
