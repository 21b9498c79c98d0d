"""Every function's gradient against finite differences, at ordinary and at special points."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from workloads.catalogue import EVERYTHING, ROWS, TREES, Entry

UNOPTIMISED = True
ENTRIES = {name: entry for name, entry in (EVERYTHING | TREES).items() if entry.pathwise}
STEP = 1e-5


def special_points(arguments):
    """Changes to the arguments, at which formulas tend to divide by zero or to switch."""
    names = "x", "y", "z", "axis", "axis_p", "axis_q", "tangent", "base", "point"
    vectors = [name for name in names if name in arguments]
    for name in vectors:
        pole = np.eye(arguments[name].shape[-1])[[0, -1, -1, 1]] * [[1], [2], [-1], [1]]
        if arguments[name].ndim == 2:
            yield {name: pole}
    if len(vectors) == 2:
        # A point on the axis of a cap is inside it, but would not be if the cap had any hole. So
        # the row whose inner angle is 0 gets the opposite vector.
        yield {vectors[0]: arguments[vectors[1]] * [[1], [-1], [3], [1]]}
    for name in arguments:
        if name.startswith("concentration") or name in ("inner_angle", "z"):
            yield {name: 0 * arguments[name]}
    if "inner_angle" in arguments:
        yield {"inner_angle": arguments["angle"]}
    if "concentration_q" in arguments:
        yield {"concentration_q": arguments["concentration_p"]}
    if "weights" in arguments:
        yield {"weights": arguments["weights"] * (np.arange(7) % 2)}


def check_gradient(entry):
    """Each argument moves alone. Wherever its rows are smooth, the gradient must match."""
    ordinary, rng = entry.arguments(np.float64), np.random.default_rng(0)
    points = [ordinary, *(ordinary | change for change in special_points(ordinary))]
    points = jax.tree.map(lambda *rows: np.concatenate(rows), *points)
    mixture = rng.normal(size=(1, *entry.result_shape))

    @jax.jit
    def probe(points):
        values, pullback = jax.vjp(lambda x: by_row(entry(x) * mixture), points)
        return values, pullback(jnp.ones_like(values))[0]

    def by_row(x):
        return x.reshape(len(x), -1).sum(-1)

    def difference(name, direction, step):
        """From one side, to second order. It is NaN if that side is invalid."""
        near, far = (probe(points | {name: points[name] + k * step * direction})[0] for k in (1, 2))
        return (4 * np.asarray(near) - 3 * values - np.asarray(far)) / (2 * step)

    values, gradients = jax.device_get(probe(points))
    for name, gradient in gradients.items():
        assert np.isfinite(gradient).all(), name
        direction = rng.uniform(0.5, 1, gradient.shape)
        direction *= rng.choice([-1, 1], gradient.shape) if name in ("x", "y") else 1
        with np.errstate(invalid="ignore"):
            differences = np.array(
                [difference(name, direction, k * STEP) for k in (1, 0.1, -1, -0.1)]
            )
        differences = np.ma.masked_invalid(differences)
        tolerance = 1e-5 * (1 + abs(differences).max(0)) + 1e-8 * abs(
            np.nan_to_num(values, True, 0, 0, 0)
        )
        # At a kink the two sides differ, and so do the two steps at an infinite derivative.
        is_smooth = (differences.ptp(0) <= 10 * tolerance).filled(False)
        assert is_smooth[:ROWS].sum() >= ROWS // 2, name
        error = abs(by_row(gradient * direction) - differences[1::2].mean(0))
        wrong = np.flatnonzero(is_smooth & (error > tolerance).filled(True))
        assert not wrong.size, f"wrong gradient in {name}, rows {wrong}: {error[wrong]}"


@pytest.mark.slow(but="angle_between", most=None)
@pytest.mark.parametrize("name", ENTRIES)
def test_the_gradient_matches_finite_differences(name, x64):
    check_gradient(ENTRIES[name])


@pytest.mark.parametrize(("at_equal", "complaint"), [(0.0, "wrong gradient"), (np.nan, "^x")])
def test_a_gradient_that_is_wrong_only_at_equal_vectors_is_noticed(at_equal, complaint, x64):
    def blend(x, y):
        equal = (x == y).all(-1, keepdims=True)
        guarded = jax.custom_jvp(lambda step: step)
        guarded.defjvps(lambda tangent, *_: tangent * jnp.where(equal, at_equal, 1))
        return x + 0.4 * guarded(y - x)

    check_gradient(Entry(lambda x, y: x + 0.4 * (y - x), "x y", vector=True))
    with pytest.raises(AssertionError, match=complaint):
        check_gradient(Entry(blend, "x y", vector=True))


ROUNDED = {name: x for name, x in (EVERYTHING | TREES).items() if x.has_vectors and x.pathwise}


@pytest.mark.slow(but=r"\[project", keep="slerp", most=8)
@pytest.mark.parametrize("entry", ROUNDED.values(), ids=list(ROUNDED))
def test_a_half_precision_gradient_is_rounded_once(entry):
    arguments = entry.arguments()
    if "t" in arguments:  # Terms near 1 then cancel to a hundredth.
        arguments |= {"y": arguments["x"] + arguments["y"] / 100, "t": 0 * arguments["t"] + 0.99}
    half = {name: x.astype(jnp.bfloat16) for name, x in arguments.items()}

    @jax.jit
    def gradient(arguments):
        result, pullback = jax.vjp(entry, arguments)
        weights = np.random.default_rng(0).integers(-9, 9, result.shape)
        return pullback(weights.astype(result.dtype))[0]

    expected = gradient({name: np.float32(x) for name, x in half.items()})
    for name, found in gradient(half).items():
        scale = abs(expected[name]).max()
        np.testing.assert_allclose(np.float32(found), expected[name], 2.0**-8, 1e-5 * scale)
