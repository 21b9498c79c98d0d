"""List the jumps in time and memory between neighbouring calls: python bench/cliffs.py

Each public function is swept over the batch size, the dimension, shared against per-row parameters,
and defaults against their values passed as arrays. Costs are for each number of a batch. Run it on
JAX 0.10 and on the newest JAX, whose compilers have different cliffs.

These jumps are known, beside those that docs/performance.md gives:
- Whole-sphere `vmf` moments below n = 12 need more steps of the Bessel function's recurrence.
- A prime batch of short rows is padded, which copies the inputs.
- A pytree's leaf is not reshaped, so with 16 columns or fewer XLA's inner loop is short.
- XLA does not vectorise a loop that it splits unevenly among threads. jaxcone does not reshape an
  odd batch under `vmap`, in `vmf.fit`, in a leaf, or in the gradient of a short row's geometry.
"""

import argparse
import functools
import itertools
import re
import sys
from dataclasses import replace
from typing import NamedTuple

import jax
from harness import report
from harness.timing import build, interleave
from workloads.sized_calls import FUNCTIONS, Call

# Each round size has an odd or a prime neighbour.
SIZES = 1000, 1009, 30_000, 30_011, 250_000, 250_001, 999_983, 1_000_000
# The layouts change after 3 and after 16.
DIMS, DIM_OF_SIZES = (3, 4, 6, 16, 17, 128), 6
NUMBERS = 2**20
# A sweep over sizes ends before a call that would take longer than this many seconds.
LONGEST = 1.0


class Cost(NamedTuple):
    seconds: float
    scratch: float  # This counts float32 numbers.


@functools.cache
def cost(call):
    program = build(call.run, call.arguments())
    once = interleave({"": program.run}, 1)[""]
    rounds = min(int(0.15 / once), 50)
    seconds = min(once, interleave({"": program.run}, rounds)[""]) if rounds else once
    return Cost(seconds / call.numbers, program.scratch_bytes / 4 / call.numbers)


def neighbours(name):
    """Pairs of calls that should cost about the same, each with whether the first may cost more."""
    calls = [Call(name, SIZES[0], DIM_OF_SIZES)]
    for rows in SIZES[1:]:
        if cost(calls[-1]).seconds * (larger := replace(calls[-1], rows=rows)).numbers > LONGEST:
            break
        calls.append(larger)
    for small, large in itertools.pairwise(calls):
        # A small call spends much of its time on dispatch.
        yield small, large, large.rows > 2 * small.rows
    numbers = min(NUMBERS, calls[-1].numbers)
    has_dim = calls[0].has_vectors or "dim" in calls[0].entry.static
    dims = DIMS if calls[0].has_vectors else (3, 4, 128) if has_dim else (3,)
    calls = [Call(name, max(numbers // Call(name, 1, dim).numbers, 1), dim) for dim in dims]
    yield from ((low, high, False) for low, high in itertools.pairwise(calls))
    for call in (x for x in calls if x.dim in (3, DIM_OF_SIZES if x.has_vectors else 4, 128)):
        if call.can_share:
            yield call, (call := replace(call, shared=True)), True
        if call.defaults:
            yield replace(call, defaults_as_arrays=True), call, False


def describe(call):
    extras = ["shared"] * call.shared + ["defaults as arrays"] * call.defaults_as_arrays
    return ", ".join([f"{call.rows:,} × {call.dim}", *extras])


def jumps(name, limit):
    for first, second, first_may_cost_more in neighbours(name):
        for cheap, dear in [(first, second), (second, first)][: 2 - first_may_cost_more]:
            time = cost(dear).seconds / cost(cheap).seconds
            # Scratch below the size of the batch itself is no cliff.
            scratch = cost(dear).scratch / max(cost(cheap).scratch, 1)
            if max(time, scratch) > limit:
                figures = time, 1e9 * cost(dear).seconds, scratch, cost(dear).scratch
                yield [f"`{name}`", describe(cheap), describe(dear), *(f"{x:.1f}" for x in figures)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a regular expression for the functions' names")
    parser.add_argument("--limit", type=float, default=2, help="the least ratio that is listed")
    given, rows = parser.parse_args(), []
    for name in filter(re.compile(given.only).search, FUNCTIONS):
        found = list(jumps(name, given.limit))
        print(name, *found, sep="\n  ", file=sys.stderr)
        rows += found
    header = ["Function", "From", "To", "Time ratio", "ns per number", "Scratch ratio", "Scratch"]
    text = "\n\n".join([report.hardware(), report.table(header, rows)])
    report.publish(f"cliffs-{jax.__version__}.md", text)


if __name__ == "__main__":
    main()
