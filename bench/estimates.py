"""A compiler's estimates for a device that is not there: python bench/estimates.py gpu"""

import argparse
from dataclasses import replace

import compilers
import jax
import report
from workloads import Case

SIZE = 2**24
ROW = Case(768, "per row", SIZE)
CASES = [
    *(
        Case(dim, layout, SIZE if dim > 3 else SIZE * 3 // 4)
        for layout in ("one cone", "per row")
        for dim in (3, 16, 128, 768, 1001)
    ),
    Case(4096, "per row", SIZE),
    replace(ROW, layout="vmap"),
    replace(ROW, gradient=True),
    replace(ROW, dtype="bfloat16"),
    replace(ROW, layout="sphere"),
    replace(ROW, layout="pytree", dtype="bfloat16"),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=compilers.TARGETS)
    parser.add_argument("--docs", action="store_true", help="also rewrite docs/performance.md")
    given = parser.parse_args()
    target, name, rows = compilers.open_target(given.target), compilers.TARGETS[given.target], []
    for case in CASES:
        ours, ratio = compilers.estimate(target, case)
        rows.append(
            [case, f"**{ratio:.2f}**", ours.kernels, f"{ours.traffic:.1f}", f"{ours.scratch:.2f}"]
        )
    header = [f"{name}, by the compiler of JAX {jax.__version__}", "Estimated time / `normal`"]
    table = report.table([*header, "Kernels", "Traffic", "Scratch"], rows)
    page = "performance.md" if given.docs else None
    report.publish(f"{given.target}.md", table, page, given.target)


if __name__ == "__main__":
    main()
