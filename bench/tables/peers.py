"""jaxcone against the lines that a PyTorch user would write, which do not draw the angle.

Each library is timed in a process of its own, since one's idle threads spin while another works.
"""

import functools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from harness import report
from harness.timing import interleave

DIMS = (4, 8, 16, 32, 64, 512, 4096)
CELLS = [
    (size, layout, dim)
    for size in (2**18, 2**22)
    for layout in ("one cone", "per row")
    for dim in DIMS
]


def _jaxcone(size, layout, dim):
    import jax
    from workloads.draws import Case

    case = Case(dim, layout, size)
    draw, arguments = jax.jit(case.run), case.arguments()
    return lambda: draw(*arguments)


def _pytorch(size, layout, dim):
    import torch
    from workloads.rims import rim_in_place

    cones = size // dim if layout == "per row" else 1
    axis, angle = torch.randn(cones, dim), torch.rand(cones, 1)

    return lambda: rim_in_place(torch.randn(size // dim, dim), axis, angle)


def _randompack(size, layout, dim):
    import randompack

    generator = randompack.Rng()
    return lambda: generator.normal(size, dtype=np.float32)


def _write(size, layout, dim):
    return lambda: np.ones(size, np.float32)


LIBRARIES = {
    "jaxcone": _jaxcone,
    "PyTorch": _pytorch,
    "randompack's normals": _randompack,
    "writing the output": _write,
}


def measure(rounds, turns=3):
    """Each library's nanoseconds for each number, in each cell. Taking turns evens out the load."""
    commands = [[sys.executable, "-m", __name__, name, str(rounds)] for name in LIBRARIES]
    run = functools.partial(subprocess.check_output, cwd=Path(__file__).parents[1])
    times = [[json.loads(run(command)) for command in commands] for _ in range(turns)]
    return dict(zip(LIBRARIES, np.median(times, 0), strict=True))


def tiny_calls(rounds, shapes=((1, 3), (8, 64), (64, 768)), calls=100):
    """Tensors in and a tensor out, with no `jit`, as in the loop of a PyTorch program."""
    import jax
    import torch
    from workloads.rims import rim_in_place

    import jaxcone

    def compare(shape):
        key, axis, angle = jax.random.key(0), torch.randn(shape), torch.rand(shape[0], 1)
        draws = {
            "ours": lambda: torch.from_dlpack(jaxcone.sample_cone(key, axis, angle[:, 0])),
            "PyTorch": lambda: rim_in_place(torch.randn(shape), axis, angle),
        }
        runs = {name: lambda f=f: [f() for _ in range(calls)][-1] for name, f in draws.items()}
        ours, theirs = interleave(runs, rounds).values()
        return f"{ours / theirs:.0f}", f"{1e6 * ours / calls:.0f}"

    header = ["One call on tensors, outside `jit`", *("{} × {}".format(*x) for x in shapes)]
    return report.table(
        header, list(zip(["Time / PyTorch's", "µs"], *map(compare, shapes), strict=True))
    )


def plot(times, axes):
    for name, values in times.items():
        one_cone, per_row = values.reshape(2, 2, -1)[-1]
        if name in ("jaxcone", "PyTorch"):
            (line,) = axes.loglog(DIMS, one_cone, "o-", label=f"{name}, one cone")
            axes.loglog(DIMS, per_row, "o--", color=line.get_color(), label=f"{name}, per row")
        else:
            axes.loglog(DIMS, np.full(len(DIMS), np.median(one_cone)), ":", label=name)
    axes.set(xlabel="dimension n", ylabel="nanoseconds per number", title="4 million numbers")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", ncols=2, loc=(0.2, 0.12))


def table(times):
    ratios = times["jaxcone"] / times["PyTorch"]
    labels = dict.fromkeys(f"{size:,} numbers, {layout}" for size, layout, _ in CELLS)
    rows = [
        [label, *(f"{x:.2f}" for x in row)]
        for label, row in zip(labels, ratios.reshape(4, -1), strict=True)
    ]
    summary = f"The geometric mean is **{np.exp(np.log(ratios).mean()):.2f}**."
    return report.table(["Time / PyTorch's", *(f"n = {n}" for n in DIMS)], rows) + "\n\n" + summary


if __name__ == "__main__":
    make, rounds = LIBRARIES[sys.argv[1]], int(sys.argv[2])
    print([1e9 * interleave({"": make(*cell)}, rounds)[""] / cell[0] for cell in CELLS])
