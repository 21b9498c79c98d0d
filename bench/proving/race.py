"""Time jaxcone beside its peers, one shape after another."""

import functools
import time
from typing import NamedTuple

import jax
import numpy as np
from harness.timing import interleave
from workloads.draws import Case

from proving import entrants, judge
from proving.entrants import COPY, LIMIT, NORMAL, OURS, PEERS

TRAINING = 1024 * 768
# Calls follow one another with one wait at the end, as in a training loop.
CALLS, ROUNDS = 10, 7


class Race(NamedTuple):
    case: Case
    seconds: dict[str, float]  # These are of the entrants whose output is right.
    first_calls: dict[str, float]
    faults: dict[str, str]

    def over(self, *names):
        """jaxcone's time over that of the fastest of these, or None if one side has no time."""
        times = [self.seconds[name] for name in names if name in self.seconds]
        return self.seconds[OURS] / min(times) if times and OURS in self.seconds else None

    @property
    def misses_target(self):
        return (self.over(*PEERS) or 0) > 1 or (self.over(LIMIT) or 0) > 2


def cases(memory, rehearse):
    """The shapes, most important first, for a device with this many bytes."""
    if rehearse:
        return [Case(768, "per row", TRAINING), Case(3, "one cone", 2**16, gradient=True)]
    # In float32 this is five times an H100's L2 cache. Three libraries hold several such arrays.
    large = min(2**26, memory // 256)
    sizes = (768, large), (768, TRAINING), (3, large), (32, large), (4096, large)
    found = [
        Case(dim, layout, size, gradient=gradient)
        for gradient in (False, True)
        for dim, size in sizes
        for layout in ("per row", "one cone")
    ]
    return sorted(found, key=lambda case: case.dim != 768)


def _run_calls(entrant):
    for _ in range(CALLS):
        output = entrant.start()
    entrant.wait(output)


def race(case, absent=()):
    jax.clear_caches()
    key, axis, angle, *_ = case.arguments()
    cone = np.asarray(axis), np.asarray(angle)
    cotangent = [jax.device_put(judge.cotangent(case, cone[0]))] if case.gradient else []
    arguments = jax.block_until_ready([key, axis, angle, *cotangent])
    runs, first_calls, faults = {}, {}, {}
    for name, make in entrants.makers(case, arguments).items():
        if name in absent:
            continue
        # One entrant's crash is reported, and must not cost the others their results.
        try:
            entrant = make()
            began = time.perf_counter()
            entrant.wait(output := entrant.start())
            first_calls[name] = time.perf_counter() - began
            output = jax.tree.map(entrant.fetch, output)
            fault = name not in (NORMAL, COPY) and judge.fault(case, *cone, output, name == OURS)
        except Exception as error:
            fault = f"{error!r:.300}"
        if fault:
            faults[name] = fault
        else:
            runs[name] = functools.partial(_run_calls, entrant)
    seconds = {name: total / CALLS for name, total in interleave(runs, ROUNDS).items()}
    return Race(case, seconds, first_calls, faults)


def run(send, cases):
    """Send why some entrants are absent, and then each race."""
    send(absent := entrants.absent())
    for case in cases:
        send(race(case, absent))
