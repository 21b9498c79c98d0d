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
    maps,
    peers,
    ratios,
    soft_cone,
    steps,
    waits,
)

# The manual shows these tables and the plot, and leaves the rest to `bench/results/`.
BLOCKS = {
    "peers": ("peers", "tiny-calls"),
    "draws": ("headline", "ratios"),
    "vmf": ("vmf",),
    "scores": ("scores",),
    "maps": ("maps",),
    "geometry": ("rows", "by-hand"),
    "pytrees": ("pytrees",),
    "waits": ("waits", "chores"),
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
        "tiny-calls": peers.tiny_calls,
        "ratios": ratios.table,
        "vmf": soft_cone.table,
        "scores": lambda rounds: steps.pairwise(rounds, steps.MAIN),
        "pairwise": lambda rounds: steps.pairwise(rounds, steps.OTHERS),
        "maps": maps.table,
        "rows": steps.rows,
        "normaliser": steps.normaliser,
        "lopsided": lopsided.table,
        "few-dimensions": lopsided.few_dimensions,
        "by-hand": by_hand.table,
        "waits": lambda rounds: waits.table(rounds // 2 + 1, waits.first_calls),
        "hessians": lambda rounds: waits.table(rounds // 5 + 1, waits.second_derivatives),
        "chores": lambda rounds: chores.table(rounds // 5 + 1),
        "contenders": lambda rounds: plotted(contenders, rounds // 5 + 1),
        "others": cases.others,
        "pytrees": lambda rounds: cases.pytrees(rounds // 3 + 1),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=11, help="timed rounds of most cases")
    parser.add_argument("--only", choices=sections, nargs="+", help="the tables to make")
    parser.add_argument("--docs", action="store_true", help="rewrite docs/performance.md")
    given = parser.parse_args()
    if given.rounds < 1 or (given.docs and given.only):
        parser.error("--rounds is at least 1, and --docs chooses its own tables")
    published = [name for block in BLOCKS.values() for name in block] + ["contenders"]
    names = published if given.docs else given.only or list(sections)
    if set(BLOCKS["peers"]) & set(names) and not _can_run_peers():
        if given.docs or given.only:
            parser.error('the peers run on CPU, after pip install ".[peers]"')
        names = [name for name in names if name not in BLOCKS["peers"]]

    tables = {}
    for name in names:
        print(f"measuring: {name}", file=sys.stderr)
        tables[name] = sections[name](given.rounds)
    report.publish("speed.md", "\n\n".join([report.hardware(), *tables.values()]))
    if panels:
        figure = Figure(figsize=(6 * len(panels), 4.6), layout="constrained")
        for index, draw in enumerate(panels, 1):
            draw(figure.add_subplot(1, len(panels), index))
        figure.savefig(report.RESULTS / "speed.png", dpi=100)
    if given.docs:
        report.rewrite("performance.md", "machine", f"{report.hardware()} Rounds: {given.rounds}.")
        for block, own in BLOCKS.items():
            report.rewrite("performance.md", block, "\n\n".join(map(tables.get, own)))
        shutil.copy(report.RESULTS / "speed.png", report.DOCS / "speed.png")


if __name__ == "__main__":
    main()
