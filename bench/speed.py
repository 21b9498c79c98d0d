"""Measure jaxcone on whatever device JAX finds: python bench/speed.py"""

import argparse
import shutil
import sys

import cases
import contenders
import jax
import report


def main():
    sections = {
        "headline": cases.headline,
        "contenders": lambda rounds: contenders.compare(
            rounds // 3 + 1, report.RESULTS / "speed.png"
        ),
        "others": cases.others,
        "pytrees": lambda rounds: cases.pytrees(rounds // 10 + 1),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15, help="timed rounds of the headline cases")
    parser.add_argument("--only", choices=sections, nargs="+", help="the tables to make")
    parser.add_argument("--docs", action="store_true", help="also rewrite docs/performance.md")
    given = parser.parse_args()
    if given.rounds < 1 or (given.docs and given.only):
        parser.error("--rounds is at least 1, and --docs needs every table")

    report.RESULTS.mkdir(exist_ok=True)
    parts = [report.hardware()]
    for name in given.only or sections:
        print(f"measuring: {name}", file=sys.stderr)
        parts.append(sections[name](given.rounds))
    block = "oldest JAX" if jax.__version__.startswith("0.10.") else "newest JAX"
    report.publish("speed.md", "\n\n".join(parts), "performance.md" if given.docs else None, block)
    if given.docs and block == "newest JAX":
        shutil.copy(report.RESULTS / "speed.png", report.DOCS / "speed.png")


if __name__ == "__main__":
    main()
