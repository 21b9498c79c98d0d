"""Run on this JAX the recipes that a JUnit report shows as skipped. Fail if one is skipped here."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

TEST = "test_a_program_runs_alone_and_is_right"


def skipped_recipes(report: Path) -> list[str]:
    cases = [x for x in ElementTree.parse(report).iter("testcase") if TEST in x.attrib["name"]]
    if not cases:
        sys.exit(f"{report.name} holds no case of {TEST}.")
    return [x.attrib["name"] for x in cases if x.find("skipped") is not None]


first = Path(sys.argv[1])
if skipped := skipped_recipes(first):
    second = first.with_name("recipes.xml")
    pytest = [sys.executable, "-m", "pytest", "-q", "-n0", "--exhaustive", f"--junitxml={second}"]
    subprocess.run(pytest + [f"tests/project/test_recipes.py::{x}" for x in skipped], check=True)
    if never := skipped_recipes(second):
        sys.exit(f"These recipes ran on no JAX: {', '.join(never)}")
