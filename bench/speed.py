"""Measure jaxcone on whatever device JAX finds: python bench/speed.py"""

import argparse
import importlib.util
import shutil
import sys

import jax
from harness import report
from matplotlib.figure import Figure
from tables import (
    by_hand,
    cases,
    chores,
    contenders,
    lopsided,
    peers,
    ratios,
    soft_cone,
    steps,
    waits,
)

# The manual shows these tables and the plot, and leaves the rest to `bench/results/`.
BLOCKS = {
    "peers": ("peers",),
    "cpu": ("headline", "ratios"),
    "vmf": ("vmf",),
    "waits": ("waits", "pytrees"),
    "chores": ("chores",),
    "steps": ("pairwise", "rows", "normaliser"),
    "by-hand": ("by-hand",),
    "lopsided": ("lopsided", "few-dimensions"),
}


def _can_run_peers():
    installed = all(map(importlib.util.find_spec, ["torch", "randompack"]))
    return installed and jax.default_backend() == "cpu"


def main():
    panels = []

    def plotted(module, rounds):
        results = module.measure(rounds)
        panels.append(lambda axes: module.plot(results, axes))
        return module.table(results)

    sections = {
        "headline": cases.headline,
        "peers": lambda rounds: plotted(peers, rounds),
        "ratios": ratios.table,
        "vmf": soft_cone.table,
        "pairwise": steps.pairwise,
        "rows": steps.rows,
        "normaliser": steps.normaliser,
        "lopsided": lopsided.table,
        "few-dimensions": lopsided.few_dimensions,
        "by-hand": by_hand.table,
        "waits": lambda rounds: waits.table(rounds // 5 + 1),
        "chores": lambda rounds: chores.table(rounds // 5 + 1),
        "contenders": lambda rounds: plotted(contenders, rounds // 5 + 1),
        "others": cases.others,
        "pytrees": lambda rounds: cases.pytrees(rounds // 3 + 1),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=11, help="timed rounds of most cases")
    parser.add_argument("--only", choices=sections, nargs="+", help="the tables to make")
    parser.add_argument(
        "--docs",
        nargs="*",
        choices=BLOCKS,
        help="rewrite these blocks of docs/performance.md, or all",
    )
    given = parser.parse_args()
    blocks = [] if given.docs is None else given.docs or list(BLOCKS)
    if given.rounds < 1 or (blocks and given.only):
        parser.error("--rounds is at least 1, and --docs chooses its own tables")
    names = [name for block in blocks for name in BLOCKS[block]] or given.only or list(sections)
    names += ["contenders"] * ("peers" in blocks)
    if "peers" in names and not _can_run_peers():
        if blocks or given.only:
            parser.error('the peers run on CPU, after pip install ".[peers]"')
        names.remove("peers")

    tables = {}
    for name in names:
        print(f"measuring: {name}", file=sys.stderr)
        tables[name] = sections[name](given.rounds)
    report.publish("speed.md", "\n\n".join([report.hardware(), *tables.values()]))
    for block in blocks:
        text = "\n\n".join([report.hardware(), *map(tables.get, BLOCKS[block])])
        report.rewrite("performance.md", block, text)
    if panels:
        figure = Figure(figsize=(6 * len(panels), 4.6), layout="constrained")
        for index, draw in enumerate(panels, 1):
            draw(figure.add_subplot(1, len(panels), index))
        figure.savefig(report.RESULTS / "speed.png", dpi=100)
    if "peers" in blocks:
        shutil.copy(report.RESULTS / "speed.png", report.DOCS / "speed.png")


if __name__ == "__main__":
    main()
