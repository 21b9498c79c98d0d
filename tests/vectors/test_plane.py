"""The float32 derivatives of the maps in a plane, against the usual formulas in mpmath."""

import functools
import types

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from differences import check_derivatives
from platforms import memory_on_cpu
from references import reference
from workloads import geometry
from workloads.geometry import MAPS

import jaxcone

EPS = float(np.finfo(np.float32).eps)
GAPS = np.array([0, 3 * EPS, 1e-4, 0.03, 0.5, 0.55, 1.5])
ANGLES = np.concatenate([GAPS, np.pi - GAPS[2:]])
# These are a slerp's fractions, and the angles of the cones to project onto.
NUMBERS = [0.3, 1.0, 2.5]


def _norm(x, axis, keepdims):
    return (x * x).sum(axis, keepdims=keepdims) ** mp.mpf(0.5)


MPMATH = types.SimpleNamespace(
    linalg=types.SimpleNamespace(norm=_norm),
    clip=np.clip,
    where=np.where,
    **{
        x: np.frompyfunc(getattr(mp, x.replace("arc", "a")), 1, 1) for x in ("sin", "cos", "arccos")
    },
)


def exact_jacobians(formula, row):
    """By differences at 150 digits. A nudge takes equal vectors off the formula's 0/0."""
    with mp.workdps(150):
        row = [np.frompyfunc(mp.mpf, 1, 1)(np.float64(x)[None]) for x in row]
        row[1][0, 0] += abs(row[1]).max() * mp.mpf(10) ** -40 + mp.mpf(10) ** -45
        value, jacobians = formula(MPMATH, *row), []
        for place, x in enumerate(row):
            step = (abs(x).max() or 1) * mp.mpf(10) ** -55
            moved = x + step * np.eye(x.size, dtype=int).reshape(x.size, *x.shape[1:])
            found = formula(MPMATH, *row[:place], moved, *row[place + 1 :])
            jacobians.append(np.float64((found - value) / step))
    return jacobians


@functools.cache
def cases(name, dim):
    """Rows from equal to nearly opposite, some short and some long, with their Jacobians."""
    rng = np.random.default_rng(dim)
    angles = np.repeat(ANGLES, len(NUMBERS) if MAPS[name].numbers else 1)[:, None]
    x = np.float64(reference.normalise(rng.normal(size=(len(angles), dim))))
    across = np.float64(reference.split(rng.normal(size=x.shape), x)[1])
    sizes = 2.0 ** np.resize([0, -40, 0, 40, 1], angles.shape)
    if name == "`exp_map`":
        y = angles * (across + x / 2)
    else:
        y = (np.cos(angles) * x + np.sin(angles) * across) * sizes * rng.choice([1, 4], sizes.shape)
    numbers = [np.resize(NUMBERS, len(x))] if MAPS[name].numbers else []
    arguments = [np.float32(v) for v in (x * sizes, y, *numbers)]
    rows = zip(*arguments, strict=True)
    return arguments, [exact_jacobians(MAPS[name].by_hand, row) for row in rows]


def gradient_errors(function, name, dim):
    """In eps of the Jacobian's norm, plus the result's length over the argument's."""
    arguments, jacobians = cases(name, dim)
    back = np.float32(reference.normalise(np.random.default_rng(0).normal(size=arguments[0].shape)))

    @jax.jit
    def pull(back, *arguments):
        value, pullback = jax.vjp(function, *arguments)
        return value, pullback(back)

    values, gradients = jax.tree.map(np.float64, pull(back, *arguments))
    for row, own in enumerate(jacobians):
        for place, jacobian in enumerate(own):
            is_direction = place == 0 or (place == 1 and name != "`exp_map`")
            length = np.linalg.norm(np.float64(arguments[place][row])) if is_direction else 1
            result = np.linalg.norm(values[row]) if "False" in name else 1
            error = np.linalg.norm(gradients[place][row] - jacobian @ back[row])
            yield error / (np.linalg.norm(jacobian, 2) + result / length) / EPS


@pytest.mark.slow(but="`slerp`-3", most=None)
@pytest.mark.parametrize("dim", [3, 20])
@pytest.mark.parametrize("name", MAPS)
def test_gradients_are_within_a_few_eps_from_equal_to_nearly_opposite(name, dim):
    assert np.max(list(gradient_errors(MAPS[name].ours, name, dim))) <= 8


@pytest.mark.usefixtures("default_promotion")
def test_the_usual_formulas_gradients_would_fail_that():
    usual = functools.partial(geometry.slerp, jnp)
    errors = np.array(list(gradient_errors(usual, "`slerp`", 3)))
    assert np.isnan(errors).any()
    assert np.nanmax(errors) > 1000


@pytest.mark.slow(but="`slerp`-32", most=3)
@pytest.mark.parametrize("dim", [32, 768])
@pytest.mark.parametrize("name", MAPS)
def test_a_gradient_needs_less_temporary_memory_than_two_inputs(name, dim):
    case = geometry.Geometry(name, 2**19 // dim, dim, gradient=True)
    memory = memory_on_cpu(case.run, *jax.eval_shape(case.arguments))
    assert memory.temp_size_in_bytes < 2 * 4 * case.rows * dim


@pytest.mark.slow(but=r"\[0", keep=".")
@pytest.mark.parametrize("zeros", [0, 20])
def test_a_tangents_part_along_its_base_may_be_huge(zeros):
    tangents = np.float32([[1, 0, 1e25], [1, 0, -3e38], [1e-20, 0, 1e10]])
    expected = [[np.sin(1), 0, np.cos(1)]] * 2 + [[1e-20, 0, 1]]
    base, tangents, expected = (
        np.pad(x, [(0, 0), (0, zeros)]) for x in ([[0, 0, 1]], tangents, expected)
    )
    np.testing.assert_allclose(jaxcone.exp_map(base, tangents), expected, 4 * EPS)


@pytest.mark.slow(keep=".")
def test_offsets_below_rounding_give_unit_vectors_however_far_they_are_magnified():
    x = np.float32(np.random.default_rng(0).normal(size=(3000, 2)))
    y = np.float32(0.3) * x
    for found in (jaxcone.slerp(x, y, 1e20), jaxcone.exp_map(x, np.float32(1e12) * y)):
        np.testing.assert_allclose(np.linalg.norm(np.float64(found), axis=-1), 1, 8 * EPS)


@pytest.mark.slow(keep=".")
def test_a_short_end_keeps_its_length_beside_a_long_one():
    found = jaxcone.slerp([1, 0, 0], [0, 1e25, 0], 1e-30, normalize=False)
    np.testing.assert_allclose(found, [1 + 1e-5, 0, 0], 0, 4 * EPS)


def test_short_vectors_keep_their_path():
    y = np.float32([[1], [1e-20], [1e-37]]) * np.float32([1, 1, 0])
    expected = [[np.cos(np.pi / 8), np.sin(np.pi / 8), 0]] * 3
    np.testing.assert_allclose(jaxcone.slerp([1, 0, 0], y, 0.5), expected, 4 * EPS)


@pytest.mark.slow
def test_a_narrow_cone_about_a_coordinate_axis_keeps_its_projections_and_their_gradients():
    x, angles = np.float32([[3e-28, 4e-28, 1], [3, 4, 0]]), np.float32([1e-30, 1e-30])
    value, pullback = jax.vjp(lambda *own: jaxcone.project(own[0], [0, 0, 1], own[1]), x, angles)
    np.testing.assert_allclose(value, [[6e-31, 8e-31, 1]] * 2, 4 * EPS)
    by_x, by_angle = pullback(np.float32([[1, 0, 0]] * 2))
    expected = np.outer([1e-30 / 5e-28, 1e-30 / 5], [0.64, -0.48])
    np.testing.assert_allclose(by_x[:, :2], expected, 8 * EPS)
    np.testing.assert_allclose(by_angle, 0.6, 4 * EPS)


@pytest.mark.slow
def test_where_no_way_round_is_better_the_derivatives_are_those_of_the_way_taken(x64):
    def tied(x, t, angle):
        return jaxcone.slerp(x, -x, t), jaxcone.project(x, x, 3.0, inner_angle=angle)

    x = np.array([[1, -2, 0.5, 1], [0.3, 0.2, 0.1, -2]])
    check_derivatives(tied, (x, np.array([0.3, 1.4]), np.array([0.5, 2.0])))


@pytest.mark.slow
@pytest.mark.usefixtures("default_promotion")
def test_third_derivatives_are_the_usual_formulas_on_both_sides_of_the_series(x64):
    x, step, *directions = np.random.default_rng(0).normal(size=(4, 3))
    rows = x + 0 * (y := np.array([x + 0.1 * step, step, 0.2 * step - x])), y, np.full(3, 0.7)

    def third(function):
        def along(s):
            return function(*(v + s * d for v, d in zip(rows, [*directions, 1], strict=True)))

        return jax.jit(jax.jacfwd(jax.jacfwd(jax.jacfwd(along))))(0.0)

    ours = functools.partial(jaxcone.slerp, normalize=False)
    usual = functools.partial(geometry.slerp_with_scale, jnp)
    np.testing.assert_allclose(third(ours), third(usual), 1e-9)


@pytest.mark.slow
def test_only_the_fraction_may_be_mapped_under_a_gradient():
    x, y, t = np.float32([1, 2, 2]), np.float32([0, 3, -1]), np.float32([0.2, 0.9, 3])
    mapped = jax.jit(jax.vmap(jaxcone.slerp, (None, None, 0)))
    found, expected = (
        jax.grad(lambda *own, f=f: f(*own)[:, 0].sum(), (0, 1, 2))(x, y, t)
        for f in (mapped, jaxcone.slerp)
    )
    np.testing.assert_allclose(found, expected, 0, 1e-5)
