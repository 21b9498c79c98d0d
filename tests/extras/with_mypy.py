"""The types check something: mypy takes each call, and objects when two arguments are swapped."""

import re

import pytest
from mypy import api

HEADER = """
from jax import Array
from jaxcone._angle.uniform import UniformAngle
from jaxcone._math.random import Stream
from jaxcone._layouts.leaves import Leaves
from jaxcone._algorithm.recipe import sample_about
from jaxcone._layouts.rows import Rows
from jaxcone._vectors.cone import Cone
from jaxcone._vectors.space import Direction
from jaxcone._vectors.cone import is_inside
from jaxcone._vectors.rotation import rotate
from jaxcone._vectors.separation import angle_apart
rows: Rows; leaves: Leaves; stream: Stream; angle: UniformAngle; cone: Cone; array: Array
axis: Direction; tree_axis: Direction[list[Array]]
"""
# A call, and two of its names to exchange.
CALLS = [
    ("rotate(rows, array, axis)", "array", "axis"),
    ("sample_about(rows, stream, axis, angle)", "axis", "angle"),
    ("sample_about(rows, stream, axis, angle)", "stream", "angle"),
    ("sample_about(leaves, stream, tree_axis, angle)", "tree_axis", "axis"),
    ("angle_apart(rows, axis, axis)", "rows", "leaves"),
    ("is_inside(rows, axis, cone, rows.dtype)", "axis", "cone"),
]


def swapped(call, first, second):
    return re.sub(r"\w+", lambda x: {first: second, second: first}.get(x[0], x[0]), call)


@pytest.fixture(scope="module")
def refused():
    lines = HEADER.splitlines() + [x for case in CALLS for x in (case[0], swapped(*case))]
    report, complaint, _ = api.run(["--config-file=", "-c", "\n".join(lines)])
    assert not complaint
    return {lines[int(n) - 1] for n in re.findall(r"^<string>:(\d+): error", report, re.M)}


@pytest.mark.parametrize("case", CALLS, ids=lambda case: swapped(*case))
def test_only_the_swapped_call_is_refused(case, refused):
    assert case[0] not in refused
    assert swapped(*case) in refused
