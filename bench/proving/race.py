"""Time jaxcone beside its peers. A lap is one entrant on one case, and may fail alone."""

import collections
import functools
import time
from typing import NamedTuple

import jax
from harness.timing import interleave
from workloads.draws import Case
from workloads.geometry import PAIRWISE, Geometry

from proving import child, entrants, judge
from proving.entrants import BY_HAND, COMPILED, COPY, CUPY, LIMIT, NORMAL, OURS, TORCH

TRAINING = 1024 * 768
# Calls follow one another with one wait at the end, as in a training loop.
CALLS, ROUNDS = 10, 7
# Every case gets one stage before any gets the next. `torch.compile` is the slowest to start.
STAGES = (OURS, BY_HAND, LIMIT, NORMAL, COPY), (TORCH, CUPY), (COMPILED,)
# A rival that has stalled or died this often would only use up the time.
MOST_LOSSES = 2


class Lap(NamedTuple):
    case: Case | Geometry
    entrant: str

    def __str__(self):
        return f"{self.entrant} at {self.case}"


class Outcome(NamedTuple):
    lap: Lap
    seconds: float | None = None  # Only an entrant whose output is right is timed.
    first_call: float | None = None
    fault: str = ""
    absence: str = ""  # This says why the lap was skipped.


def cases(memory, rehearse):
    """The cases, most important first, for a device with this many bytes."""
    if rehearse:
        draws = Case(768, "per row", TRAINING), Case(3, "one cone", 2**16, gradient=True)
        return [*draws, Geometry("`slerp`", 1024, 768, gradient=True)]
    # In float32 this is five times an H100's L2 cache. Three libraries hold several such arrays.
    large = min(2**26, memory // 256)

    def draws(*sizes):
        return [
            Case(dim, layout, size, gradient=gradient)
            for gradient in (False, True)
            for dim, size in sizes
            for layout in ("per row", "one cone")
        ]

    rows = large // 768
    geometry = [Geometry(x, rows, 768, gradient=True) for x in ("`slerp`", "`log_map`")]
    geometry += [Geometry("`angle_between`", rows, 768), Geometry(PAIRWISE, rows, 768, True)]
    others = draws((3, large), (32, large), (4096, large))
    return [*draws((768, large), (768, TRAINING)), *geometry, *others]


def lap_of(case, entrant):
    """The two yardsticks do not depend on the cone, so draws of one shape share their laps."""
    is_shared = entrant in (NORMAL, COPY) and isinstance(case, Case)
    return Lap(case.baseline if is_shared else case, entrant)


def laps(cases):
    found = (
        lap_of(case, entrant)
        for stage in STAGES
        for case in cases
        for entrant in stage
        if entrant in entrants.of(case)
    )
    return list(dict.fromkeys(found))


@functools.lru_cache(1)
def _arguments(case):
    return jax.block_until_ready(judge.arguments(case))


def _run_calls(entrant):
    for _ in range(CALLS):
        output = entrant.start()
    entrant.wait(output)


def run_lap(lap):
    case, name = lap
    if absence := entrants.why_absent(name):
        return Outcome(lap, absence=absence)
    entrant = entrants.of(case)[name](case, *_arguments(case))
    began = time.perf_counter()
    entrant.wait(output := entrant.start())
    first_call = time.perf_counter() - began
    if name not in (NORMAL, COPY):
        fault = judge.fault(case, _arguments(case), output, entrant.fetch, name == OURS)
        if fault:
            return Outcome(lap, fault=fault)
    seconds = interleave({name: functools.partial(_run_calls, entrant)}, ROUNDS)[name]
    return Outcome(lap, seconds / CALLS, first_call)


def _run_laps(send, laps, run_lap):
    for lap in laps:
        send(child.Starting(str(lap)))
        send(run_lap(lap))


def results(laps, deadline, patience, run_lap=run_lap):
    """Yield the start and the outcome of each lap.

    After a death, a stall or an exception, the others go on in a new process, since even an
    exception may have left CUDA's context unusable.
    """
    waiting, losses = collections.deque(laps), collections.Counter()
    while waiting:
        job = _run_laps, list(waiting), run_lap
        try:
            for result in child.results(*job, deadline=deadline, patience=patience):
                if isinstance(result, Outcome):
                    waiting.popleft()
                yield result
                if not waiting:
                    return
        except ChildProcessError as error:
            lost = waiting.popleft()
            yield Outcome(lost, fault=str(error))
            losses[lost.entrant] += 1
            if lost.entrant != OURS and losses[lost.entrant] == MOST_LOSSES:
                for lap in [x for x in waiting if x.entrant == lost.entrant]:
                    waiting.remove(lap)
                    yield Outcome(lap, absence=f"it had failed {MOST_LOSSES} times")
