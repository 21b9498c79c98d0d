"""Each piece of compiler tuning: how to turn it off, and a case that it is there for."""

import contextlib
import functools
from collections.abc import Callable
from typing import NamedTuple
from unittest import mock

import jax

from jaxcone._calls import sharding
from jaxcone._layouts import bundles, choice, cpu, gpu, tpu, triton
from jaxcone._layouts.choice import KernelType, Schedule
from jaxcone._layouts.columns import ByColumns
from jaxcone._layouts.leaves import Leaves
from jaxcone._layouts.rows import Rows
from jaxcone._math import compiling
from jaxcone._vectors import cone
from workloads import by_hand, models, scoring
from workloads.draws import Case
from workloads.sized_calls import Call

PLATFORMS = "cpu", "gpu", "tpu"


class Workload(NamedTuple):
    name: str
    function: Callable
    arguments: Callable
    is_sharded: bool = False

    def setting(self):
        """A case that stands for a mesh takes the mesh's layout, but runs on one device."""
        if not self.is_sharded:
            return contextlib.nullcontext()
        return mock.patch.object(sharding, "may_split_rows", return_value=True)


class Tuning(NamedTuple):
    name: str
    turn_off: Callable  # This returns a context manager.
    case: Workload
    is_for_overhead: bool = False  # Other tunings are judged by time and by scratch.
    needs_device: bool = False  # The estimates do not see what it saves.


def _of(case, is_sharded=False):
    return Workload(f"{case}{', as if sharded' * is_sharded}", case.run, case.arguments, is_sharded)


def _call(name, rows, dim):
    call = Call(name, rows, dim)
    return Workload(f"`{name}`, {rows:,} × {dim:,}", call.run, lambda: (call.arguments(),))


def _case_for(kernel_type, most, size):
    """A case at the largest dimension of a line of the table, or at a usual one."""
    dim = most if most <= 16 else 768
    if kernel_type is KernelType.NUMBERS:
        return _call("log_cone_fraction", 250_001, 100)
    if kernel_type in (KernelType.GEOMETRY, KernelType.BRIEF_GEOMETRY):
        dim = 2**15 if most > 2**14 else dim
        name = "project" if kernel_type is KernelType.GEOMETRY else "angle_between"
        return _call(name, size // dim | 1, dim)
    if kernel_type in (KernelType.PYTREE, KernelType.SHARDED_PYTREE):
        model = models.Transformer(256, "bfloat16", layers=8)
        return _of(model, kernel_type is KernelType.SHARDED_PYTREE)
    method = "rejection" if kernel_type is KernelType.LOOPED_DRAW else "inverse"
    return _of(Case(dim, "per row", size, method=method), kernel_type is KernelType.SHARDED_DRAW)


def _replacing(line, column, schedule):
    table = [list(own) for own in choice.CHOICES]
    table[line][column] = schedule
    return mock.patch.object(choice, "CHOICES", table)


def _from_table(platform, size):
    """Each of the platform's schedules against the untuned one, and its `run` against none."""
    column = 2 + PLATFORMS.index(platform)
    lines = [(line, x, own) for line, x in enumerate(choice.CHOICES) for own in x[0]]
    for line, own, kernel_type in lines:
        schedule, case = own[column], _case_for(kernel_type, own[1], size)
        layout = getattr(schedule.layout, "func", schedule.layout)
        untuned = Schedule(Leaves if issubclass(layout, Leaves) else Rows)
        if layout is not untuned.layout:
            yield Tuning(
                f"`{layout.__name__}`", functools.partial(_replacing, line, column, untuned), case
            )
        # Columns must be joined, so their layout and their `run` stand or fall together.
        if schedule.run is not untuned.run and layout is not ByColumns:
            bare = functools.partial(_replacing, line, column, Schedule(schedule.layout))
            yield Tuning(f"`{schedule.run.__name__}`", bare, case)


def _patch(owner, name, untuned, case, label=None, **options):
    label = label or f"`{owner.__name__.rpartition('.')[2]}.{name}`"
    return Tuning(label, lambda: mock.patch.object(owner, name, untuned), case, **options)


def _inherit(layout, method, case, **options):
    return _patch(layout, method, getattr(Rows, method), case, **options)


def tunings(platform):
    size = 2**22 if platform == "cpu" else 2**24

    def per_row(dim, **options):
        return _of(Case(dim, "per row", size, **options))

    yield from _from_table(platform, size)
    if platform == "cpu":
        search = functools.partial(scoring.make_data, 8, 50_257, 768)
        retrieval = Workload(
            "8 queries against 50,257 × 768",
            scoring.PAIRWISE["`angle_between`"].ours,
            lambda: (search(),),
        )
        draw = Case(8, "per row", size)
        forward = Workload(
            f"{draw}, the forward pass of `vjp`",
            lambda key, *x: jax.vjp(functools.partial(draw.run, key), *x),
            draw.arguments,
        )
        merge = Workload("`tree.slerp`, 200 leaves", models.merge, by_hand.checkpoints)
        small = _of(Case(64, "per row", 2**14, gradient=True))
        yield from [
            _inherit(cpu.ShortRows, "draw_angle", per_row(8)),
            _inherit(cpu.ShortRows, "once_per_row", _call("vmf.from_uniform", size // 4, 3)),
            _inherit(cpu.LongRows, "draw_angle", per_row(20)),
            _inherit(cpu.LongRows, "dot", per_row(768)),
            _inherit(cpu.LongRows, "totals_no_grad", _call("angle_between", size // 768, 768)),
            _inherit(cpu.LongRows, "pairwise_block", retrieval),
            _inherit(bundles.Bundles, "once_per_row", merge, is_for_overhead=True),
            _patch(cpu, "_SHORTEST_UNMERGED_ROW", 0, per_row(20), "Merging short rows' Gaussians"),
            _patch(
                cpu,
                "draw_stored_angle",
                cpu.draw_stored_angle.fun,
                per_row(20, gradient=True, method="rejection"),
                "The derivative rule of the stored angle",
            ),
            _patch(cpu, "_join_with_rule", cpu._join, per_row(3, gradient=True)),
            _patch(
                compiling,
                "_in_turn",
                lambda term, constants, _: compiling._at_once(term, constants),
                _call("vmf.angle_cdf", 30_000, 4),
            ),
            _patch(choice, "keeping_little", lambda draw: draw, forward),
            _patch(
                choice,
                "defer",
                lambda function, _, x: function(x),
                small,
                is_for_overhead=True,
            ),
        ]
    elif platform == "gpu":
        yield _inherit(gpu.Fused, "draw_angle", _of(Case(768, size=size)), is_for_overhead=True)
        yield _patch(gpu.Paired, "_draw_whole_rows", gpu.Fused._draw_whole_rows, per_row(768))
        angles, projections = (_call(x, size // 768, 768) for x in ("angle_between", "project"))
        yield from [
            _inherit(gpu.Fused, "make_direction", angles),
            _inherit(gpu.Fused, "sin_cos_by_rows_no_grad", angles),
            _inherit(gpu.Fused, "agreed_on_peak", angles),
            _inherit(gpu.Fused, "in_one_pass", projections),
            _inherit(gpu.Fused, "once_per_row", _call("log_prob", size // 768, 768)),
            _patch(cone, "Judged", lambda result, _: result, projections),
        ]
        if triton._TAKES_LARGEST_TILE:
            case = _of(Case(768, "per row", 2**26))
            yield _patch(
                triton, "_TAKES_LARGEST_TILE", False, case, "Small tiles", needs_device=True
            )
    else:
        yield _inherit(tpu.Tpu, "read_direction", per_row(768))
        yield _inherit(tpu.Tpu, "draw_angle", per_row(16))
