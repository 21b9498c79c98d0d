"""Find the examples in the manual."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_blocks(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def programs(page):
    """Each Python block of a page, under the heading above it."""
    found, heading = {}, None
    text = page.read_text(encoding="utf-8")
    for match in re.finditer(r"^```(\w*)\n((?s:.*?))^```|^#+ (.*)", text, re.M):
        heading = match[3] or heading
        if match[1] == "python":
            assert heading not in found, f"give the second program under {heading!r} a heading"
            found[heading] = match[2]
    return found


def run_alone(program):
    """The names that a program leaves, when it starts with none."""
    names = {"__name__": "__main__"}
    exec(compile(program, "<the manual>", "exec"), names)
    return names


def import_frameworks_or_skip(program):
    """A framework may lag behind JAX. CI fails if a program is skipped on every JAX."""
    for line in re.findall(r"^(?:from|import) (?:blackjax|equinox|flax|optax)\b.*", program, re.M):
        try:
            run_alone(line)
        except (AttributeError, ImportError) as error:
            pytest.skip(f"`{line}` fails by itself, with {error!r}")
