"""A compiler's estimates for a device that is not there: python bench/estimates.py gpu

Row by row, the unit is the time to read one input, so an angle cannot go below 2, nor a map
below 3. A GPU's pairwise scores get no time, since cuBLAS hides the code of their products.
The count of products includes those of a round for near pairs, which runs only if there are some.
"""

import argparse
from dataclasses import replace

import jax
from harness import compilers, report
from workloads import models, scoring
from workloads.draws import Case
from workloads.geometry import MAPS, Geometry

SIZE = 2**24
ROW = Case(768, "per row", SIZE)
CASES = [
    *(
        Case(dim, layout, SIZE if dim > 3 else SIZE * 3 // 4)
        for layout in ("one cone", "per row")
        for dim in (3, 16, 32, 128, 768, 1001)
    ),
    Case(4096, "per row", SIZE),
    replace(ROW, layout="vmap"),
    replace(ROW, gradient=True),
    replace(ROW, dtype="bfloat16"),
    replace(ROW, layout="sphere"),
    replace(ROW, method="von Mises–Fisher"),
    Case(20, "per row", SIZE),
    Case(20, "per row", SIZE, method="von Mises–Fisher"),
    models.Transformer(1024, "bfloat16"),
]
MAP_SHAPE = 16_384, 640

# The manual shows these.
HEADLINE = [case for case in CASES[:12] if case.dim in (3, 768)]
HEADLINE += [replace(ROW, gradient=True), replace(ROW, method="von Mises–Fisher")]
# A GPU's geometry is one kernel up to the first of these, and no further.
LONG_ROWS = [Case(dim, "per row", SIZE) for dim in (2**14, 2**14 + 1)]


def _draws(target, platform, cases):
    rows, is_gpu = [], platform == "gpu"
    for case in cases:
        ours, ratio = compilers.estimate(target, case)
        times = [f"**{ratio:.2f}**", *[f"{1e6 * ours.time:,.0f}"] * is_gpu]
        rows.append([case, *times, ours.kernels, f"{ours.traffic:.1f}", f"{ours.scratch:.2f}"])
    name = f"{compilers.TARGETS[platform]}, by the compiler of JAX {jax.__version__}"
    header = [name, "Estimated time / `normal`", *["µs"] * is_gpu]
    return report.table([*header, "Kernels", "Traffic", "Temporary memory"], rows)


def _row_geometry(target):
    rows, data = [], scoring.shapes_of_data(ROW.rows, ROW.rows, ROW.dim)
    for name, function in scoring.ROWS.items():
        ours, passes = compilers.count_passes(target, function, data)
        rows.append([name, f"**{passes:.1f}**", ours.kernels])
    header = f"Row by row, {ROW.rows:,} × {ROW.dim}", "Estimated time / one pass over an input"
    return report.table([*header, "Kernels"], rows)


def _maps(target):
    def passes(name, gradient):
        case = Geometry(name, *MAP_SHAPE, gradient)
        arguments = jax.eval_shape(case.arguments)
        for function in (case.run, case.by_hand):
            yield f"{compilers.count_passes(target, function, *arguments)[1]:.1f}"

    names = [*MAPS, "`angle_between`"]
    rows = [[name, *passes(name, False), *passes(name, True)] for name in names]
    title = "Estimated passes over one input of {:,} × {}".format(*MAP_SHAPE)
    return report.table([title, "Value", "By hand", "With gradient", "By hand"], rows)


def _pairwise(target, with_time, size=(4096, 1000, 512)):
    rows = []
    for name in ("`vmf.log_prob`", "Its gradient", "`angle_between`", "`vmf.fit`"):
        ours, baseline = compilers.compare(
            target, scoring.PAIRWISE[name], scoring.shapes_of_data(*size)
        )
        ratios = [ours.moved / baseline.moved] + ([ours.time / baseline.time] if with_time else [])
        rows.append([name, f"{ours.products} : {baseline.products}", *(f"{x:.1f}" for x in ratios)])
    header = [
        "{:,} × {:,}, n = {}".format(*size),
        "Products, ours : baseline",
        "Traffic / baseline",
    ]
    return report.table(header + ["Estimated time / baseline"] * with_time, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=compilers.TARGETS)
    parser.add_argument("--docs", action="store_true", help="also rewrite docs/performance.md")
    given = parser.parse_args()
    target, is_gpu = compilers.open_target(given.target), given.target == "gpu"
    others = [case for case in CASES if case not in HEADLINE] + LONG_ROWS * is_gpu
    headline, *parts = (_draws(target, given.target, cases) for cases in (HEADLINE, others))
    if is_gpu:
        headline += "\n\n" + _maps(target)
        parts.append(_row_geometry(target))
    # A GPU's matrix products are calls of cuBLAS, whose machine code is not XLA's.
    parts.append(_pairwise(target, with_time=not is_gpu))
    report.publish(f"{given.target}-{jax.__version__}.md", "\n\n".join([headline, *parts]))
    if given.docs:
        report.rewrite("performance.md", given.target, headline)


if __name__ == "__main__":
    main()
