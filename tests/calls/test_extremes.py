"""No valid extreme gives NaN, in value or gradient."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from workloads.catalogue import EVERYTHING, TREES, Entry

UNOPTIMISED = True
ENTRIES = EVERYTHING | TREES
VECTORS = "x", "y", "base", "point", "tangent"
# The shifted sphere's cone is acute, and rejection gives NaN if it accepts nothing.
ANGLES = {
    "sample_shifted_sphere": [np.pi / 2],
    "shifted_sphere_log_prob": [np.pi / 2],
    "sphere_rejection": [np.pi],
}


def extremes_of(entry, name, ordinary):
    """The ordinary value of one row's argument, and each valid extreme of it."""
    info = np.finfo(ordinary.dtype)
    if name.startswith("concentration"):
        return [ordinary, 0, np.inf]
    if name in ("angle", "inner_angle", "angle1", "angle2", "separation", "theta"):
        return [ordinary, *ANGLES.get(entry.name, [0, np.pi])]
    if name == "distance":
        return [ordinary, 0, 1, info.tiny]
    if name.startswith("axis") or (name in VECTORS and entry.name != "rotate_to_axis"):
        shape = np.float64(ordinary / abs(ordinary).max(-1, keepdims=True))
        # Where the lengths count, a gradient grows as their ratio, which must itself be in range.
        power = 0.5 if entry.static.get("normalize") is False else 1
        return [
            ordinary,
            shape * float(info.max) ** power / 4,
            shape * float(info.tiny) ** power * 4,
        ]
    return [ordinary]


def assert_no_nan(entry, dtype):
    row = {name: x[2] for name, x in entry.arguments(dtype).items()}
    choices = itertools.product(*(extremes_of(entry, name, x) for name, x in row.items()))
    rows = [dict(zip(row, choice, strict=True)) for choice in choices]
    rows = [x for x in rows if x.get("inner_angle", 0) <= x.get("angle", np.inf)]
    points = {name: np.array([x[name] for x in rows], dtype) for name in row}

    @jax.jit
    def probe(points):
        values, pullback = jax.vjp(lambda x: entry(x).astype(dtype), points)
        return {"value": values, **pullback(jnp.ones_like(values))[0]}

    for name, found in jax.device_get(probe(points)).items():
        bad = np.flatnonzero(np.isnan(found).reshape(len(rows), -1).any(-1))
        assert not bad.size, f"NaN in {name}, in {bad.size} rows such as {rows[bad[0]]}"


@pytest.mark.slow(but=r"float32-vmf.entropy, sphere", most=4)
@pytest.mark.parametrize("name", ENTRIES)
def test_no_valid_extreme_gives_nan(name, dtype):
    assert_no_nan(ENTRIES[name], dtype)


def test_a_function_that_is_nan_at_an_infinite_concentration_is_noticed():
    def mean(concentration):
        return concentration / (concentration + 2)

    with pytest.raises(AssertionError, match="NaN in"):
        assert_no_nan(Entry(mean, "concentration"), np.float32)
