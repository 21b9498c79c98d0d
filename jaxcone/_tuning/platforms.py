"""Trace a kernel in each platform's layout. Lowering picks one, so the host decides nothing."""

import enum
import functools
from collections.abc import Callable
from typing import Any

import jax
from jax import lax

from jaxcone._sampler.layout import Layout
from jaxcone._sampler.leaves import Leaves
from jaxcone._tuning import cpu, cpu_columns, gpu, tpu
from jaxcone._tuning.batches import in_two_levels, is_one_long_loop
from jaxcone._tuning.columns import ByColumns, Unrolled
from jaxcone._tuning.deferred import defer
from jaxcone._tuning.leaves import Bundles
from jaxcone._tuning.storage import keeping_little

_LONGEST_UNROLLED_ROW = 16

Compute = Callable[[Layout, Any], Any]


class Work(enum.Enum):
    """What a kernel does for each row."""

    NUMBERS = enum.auto()
    GEOMETRY = enum.auto()  # it reads vectors
    SAMPLING = enum.auto()  # it draws them
    ITERATED_SAMPLING = enum.auto()  # it draws them in a loop
    SAMPLING_IN_SHARDS = enum.auto()  # it draws them, and a row may span several devices


def _layouts(plain: Layout, work: Work, shape: tuple[int, ...]) -> tuple[type[Layout], ...]:
    """For a CPU, a GPU and a TPU."""
    short = plain.dim <= _LONGEST_UNROLLED_ROW
    if isinstance(plain, Leaves):
        kind = functools.partial(Bundles, sharded=work is Work.SAMPLING_IN_SHARDS)
        return functools.partial(kind, on_cpu=True), kind, kind
    if work is Work.NUMBERS:
        return Layout, Layout, Layout
    if work is Work.GEOMETRY and not short:
        return cpu.LongRows, Layout, Layout
    if work is Work.GEOMETRY:
        return (Unrolled,) * 3 if plain.dim <= 3 else (Unrolled, Layout, Layout)
    if work is Work.SAMPLING_IN_SHARDS:  # Halves would cut across the shards.
        return cpu.Staged, Layout, Layout
    on_cpu = cpu.ShortRows if short and shape else cpu.LongRows
    if plain.dim <= 3:
        return ByColumns if work is Work.SAMPLING else on_cpu, ByColumns, ByColumns
    return on_cpu, gpu.Gpu, tpu.Tpu


def run_tuned(
    compute: Compute, plain: Layout, work: Work, shape: tuple[int, ...], inputs: Any
) -> Any:
    """`compute(plain, inputs)` for a batch of this shape, but in the platform's own layout."""

    def branch(kind: Any, join: Callable[..., Any]) -> Callable[[Any], Any]:
        arranged = functools.partial(compute, kind(**vars(plain)))
        return functools.partial(join, arranged) if kind is ByColumns else arranged

    kinds: tuple[Any, ...] = _layouts(plain, work, shape)
    along_batch = work is Work.NUMBERS or kinds[0] in (ByColumns, cpu.ShortRows)
    two_levels = along_batch and is_one_long_loop(shape)
    on_cpu = branch(kinds[0], cpu_columns.join_columns)
    if two_levels:
        on_cpu = functools.partial(in_two_levels, on_cpu, shape)
    elif set(kinds) in ({Layout}, {Unrolled}):
        return on_cpu(inputs)
    like = jax.jit(on_cpu)
    on_gpu, on_tpu = (
        functools.partial(defer, jax.jit(branch(kind, platform.join_columns)), like)
        for kind, platform in zip(kinds[1:], (gpu, tpu), strict=True)
    )
    on_cpu = like if work in (Work.NUMBERS, Work.GEOMETRY) else keeping_little(like)
    return lax.platform_dependent(inputs, cpu=on_cpu, tpu=on_tpu, default=on_gpu)
