"""Interleaved timing, so that a ratio compares runs made under the same conditions."""

import time
from typing import NamedTuple

import jax
import numpy as np


class Program(NamedTuple):
    run: object
    compile_seconds: float
    scratch_bytes: int
    output_bytes: int


def build(function, *arguments):
    """Trace, lower and compile from cold."""
    jax.clear_caches()
    start = time.perf_counter()
    compiled = jax.jit(function).lower(*arguments).compile()
    seconds = time.perf_counter() - start
    memory = compiled.memory_analysis()
    sizes = (memory.temp_size_in_bytes, memory.output_size_in_bytes) if memory else (np.nan,) * 2
    return Program(lambda: compiled(*arguments), seconds, *sizes)


def interleave(runs, rounds):
    """The median seconds of each run, taking turns, after one round to warm up."""
    seconds = {name: [] for name in runs}
    for _ in range(rounds + 1):
        for name, run in runs.items():
            start = time.perf_counter()
            jax.block_until_ready(run())
            seconds[name].append(time.perf_counter() - start)
    return {name: float(np.median(times[1:])) for name, times in seconds.items()}
