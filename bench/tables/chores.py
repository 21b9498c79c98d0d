"""Notebooks, merges and small simulations, each in a fresh process, in CPU time."""

import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
from harness import report
from workloads import chores


def _seconds(chore, ours):
    command = [sys.executable, "-m", __name__, chore.__name__, str(int(ours))]
    return float(subprocess.check_output(command, cwd=Path(__file__).parents[1]))


def table(rounds):
    rows = []
    for name, chore in chores.CHORES.items():
        turns = [[_seconds(chore, ours) for ours in (True, False)] for _ in range(rounds)]
        ours, baseline = np.median(turns, 0)
        rows.append([name, f"{ours / baseline:.1f}", f"{ours:.1f}"])
    return report.table(["From a cold start", "CPU time / baseline", "Seconds"], rows)


if __name__ == "__main__":
    job = getattr(chores, sys.argv[1])(bool(int(sys.argv[2])))
    began = time.process_time()
    jax.block_until_ready(job())
    print(time.process_time() - began)
