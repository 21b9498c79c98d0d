"""Markdown tables, and where they go."""

import os
import platform
import re
from pathlib import Path

import jax

RESULTS = Path(__file__).parents[1] / "results"
DOCS = Path(__file__).parents[2] / "docs"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def hardware():
    processor, info = platform.machine(), Path("/proc/cpuinfo")
    if info.exists() and (name := re.search(r"model name\s*: (.+)", info.read_text())):
        processor = name[1]
    return (
        f"JAX {jax.__version__} and Python {platform.python_version()}; device: "
        f"{jax.devices()[0].device_kind}; host: {os.cpu_count()} cores of {processor}."
    )


def publish(name, text, page=None, block=None):
    """Print and save a report. Given a page of the docs, replace that block of it too."""
    print(text)
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / name).write_text(text + "\n", encoding="utf-8")
    if page is not None:
        rewrite(page, block, text)


def rewrite(page, block, text):
    start, end = f"<!-- {block} -->", f"<!-- end of {block} -->"
    before, found, rest = (DOCS / page).read_text(encoding="utf-8").partition(start)
    if not found:
        raise SystemExit(f"docs/{page} has no block {start}: add it, with {end} below.")
    after = rest.partition(end)[2]
    (DOCS / page).write_text(f"{before}{start}\n{text}\n{end}{after}", encoding="utf-8")
