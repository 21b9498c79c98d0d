"""The rest of a training step against its baselines: pairwise, row by row, and the normaliser."""

import jax
import jax.numpy as jnp
import numpy as np
from harness import report
from harness.timing import build, interleave
from scipy import special
from workloads import scoring

from jaxcone import vmf

SIZES = (2048, 100, 512), (4096, 1000, 512), (8192, 256, 64)
TEN_TIMES = 20_480, 1000, 512
MAIN = "`vmf.log_prob`", "Its gradient", "`angle_between`", "`vmf.fit`", "A classifier's step"
MAIN += tuple(scoring.BY_ONE_PRODUCT)
WORKLOADS = scoring.PAIRWISE | scoring.BY_ONE_PRODUCT
OTHERS = [name for name in scoring.PAIRWISE if name not in MAIN]


def _ratios(ours, baseline, datasets, rounds):
    """One compilation serves datasets of one shape."""
    programs = {"ours": jax.jit(ours), "baseline": jax.jit(baseline)}
    for data in datasets:
        runs = {name: lambda f=f, data=data: f(data) for name, f in programs.items()}
        seconds = interleave(runs, rounds)
        yield f"{seconds['ours'] / seconds['baseline']:.1f}"


def _scratch(function):
    points, axes, dim = TEN_TIMES
    program = jax.jit(function).lower(scoring.shapes_of_data(*TEN_TIMES)).compile()
    size = 4 * ((points + axes) * dim + points * axes)
    return f"{program.memory_analysis().temp_size_in_bytes / size:.1f}"


def pairwise(rounds, names):
    datasets = [scoring.make_data(*size) for size in SIZES]
    datasets += [scoring.make_data(*SIZES[0], kind) for kind in scoring.KINDS[1:]]
    datasets.append(scoring.against_itself(1024, 512))
    rows = [
        [name, *_ratios(*workload, datasets, rounds), _scratch(workload.ours)]
        for name, workload in zip(names, map(WORKLOADS.get, names), strict=True)
    ]
    sizes = ["{:,} × {:,}, n = {}".format(*size) for size in SIZES]
    kinds = [kind.capitalize() for kind in scoring.KINDS[1:]]
    return report.table(
        ["Pairwise: time / baseline", *sizes, *kinds, "Against itself", "Temporary memory"], rows
    )


def rows(rounds, dims=(3, 32, 768), size=2**22):
    datasets = [scoring.make_data(size // n, size // n, n, weighted=False) for n in dims]
    lines = [
        [name, *_ratios(ours, scoring.baseline_row_angles, datasets, rounds)]
        for name, ours in scoring.ROWS.items()
    ]
    return report.table(["Row by row: time / baseline", *(f"n = {n}" for n in dims)], lines)


def _against_ive(dim, rounds, count=2**18):
    kappas = np.geomspace(0.01, 1e4, count)
    value = build(lambda k: vmf.log_normalizer(dim, k), jnp.float32(kappas))
    gradient = build(jax.grad(lambda k: vmf.log_normalizer(dim, k).sum()), jnp.float32(kappas))
    runs = {
        "value": value.run,
        "gradient": gradient.run,
        "ive": lambda: special.ive(dim / 2 - 1, kappas),
    }
    seconds = interleave(runs, rounds)
    scratch = max(program.scratch_bytes / program.output_bytes for program in (value, gradient))
    return *(f"{seconds[x] / seconds['ive']:.3f}" for x in ("value", "gradient")), f"{scratch:.1f}"


def normaliser(rounds, dims=(3, 24, 384)):
    names = "Time / SciPy's `ive`", "The same for its gradient", "Temporary memory / output"
    columns = [_against_ive(dim, rounds) for dim in dims]
    header = ["`vmf.log_normalizer`, κ from 0.01 to 10⁴", *(f"n = {n}" for n in dims)]
    return report.table(header, list(zip(names, *columns, strict=True)))
