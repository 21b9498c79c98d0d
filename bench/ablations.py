"""What each piece of tuning buys on one platform: python bench/ablations.py cpu

Each tuned layout and schedule is turned off in turn. It should stay only if it saves a tenth of the
time or of the scratch, or if that is its purpose, of the overhead: a CPU's first call, or an
accelerator's launches. A CPU's times are measured. The others are estimates, as in `estimates.py`,
unless the device is there and `--measure` is given. The exit status is 1 if any fails the rule.
"""

import argparse
import contextlib
import re
import sys

import jax
import numpy as np
from harness import compilers, report
from harness.timing import build, interleave
from workloads.tunings import PLATFORMS, tunings

LEAST_RATIO = 1 / 0.9


def _both(tuning, make):
    """What `make()` returns with the tuning on, and with it off."""
    for context in (contextlib.nullcontext, tuning.turn_off):
        jax.clear_caches()
        with tuning.case.setting(), context():
            found = make()
        yield found


def _measure(tuning, rounds):
    arguments = tuning.case.arguments()
    turns = [
        list(_both(tuning, lambda: build(tuning.case.function, *arguments)))
        for _ in range(5 if tuning.is_for_overhead else 1)
    ]
    on, off = turns[-1]
    seconds = interleave({"on": on.run, "off": off.run}, rounds)
    overhead = np.median([slow.compile_seconds / fast.compile_seconds for fast, slow in turns])
    # A forward pass returns what it keeps for the backward one, so more output counts as scratch.
    scratch = [(x.scratch_bytes + x.output_bytes) / on.output_bytes - 1 for x in (on, off)]
    return seconds["off"] / seconds["on"], scratch, overhead


def _estimate(tuning, target):
    arguments = jax.eval_shape(tuning.case.arguments)
    on, off = _both(tuning, lambda: compilers.account(target, tuning.case.function, *arguments))
    # A GPU's loop has no estimate of time, so its bytes stand in.
    ratio = off.time / on.time if on.time and off.time else off.moved / on.moved
    return ratio, [on.scratch, off.scratch], off.kernels / on.kernels


def pays(time, scratch, overhead=None):
    """Whether a tuning saves a tenth. Scratch counts only where it costs no tenth of the time."""
    if overhead is not None:
        return overhead >= LEAST_RATIO
    saves_scratch = scratch[1] >= LEAST_RATIO * max(scratch[0], 0.1)
    return time >= LEAST_RATIO or (saves_scratch and time * LEAST_RATIO >= 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("platform", choices=PLATFORMS)
    parser.add_argument("--only", default="", help="a regular expression for the tunings' names")
    parser.add_argument("--rounds", type=int, default=11, help="timed rounds")
    parser.add_argument("--measure", action="store_true", help="time it on a real accelerator")
    given, rows, paying = parser.parse_args(), [], {}
    is_measured = given.measure or given.platform == "cpu"
    if is_measured and jax.default_backend() != given.platform:
        sys.exit(f"JAX would run on its {jax.default_backend().upper()}.")
    target = None if is_measured else compilers.open_target(given.platform)
    for tuning in tunings(given.platform):
        if not re.search(given.only, tuning.name) or (target and tuning.needs_device):
            continue
        time, scratch, first = (
            _estimate(tuning, target) if target else _measure(tuning, given.rounds)
        )
        verdict = pays(time, scratch, first if tuning.is_for_overhead else None)
        paying[tuning.name] = paying.get(tuning.name) or verdict
        figures = f"{time:.2f}", "{:.2f}, {:.2f}".format(*scratch), f"{first:.2f}"
        rows.append([tuning.name, tuning.case.name, *figures, "yes" if verdict else "**no**"])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    header = [f"Tuning for {given.platform.upper()}", "Case", "Time without / with"]
    header += [
        "Scratch with, without",
        f"{'Kernels' if target else 'First call'} without / with",
        "Pays",
    ]
    report.publish(f"ablations-{given.platform}.md", report.table(header, rows))
    if idle := [name for name, verdict in paying.items() if not verdict]:
        sys.exit(f"These pay in none of their cases: {', '.join(idle)}")


if __name__ == "__main__":
    main()
