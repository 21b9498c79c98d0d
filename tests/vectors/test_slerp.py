"""Interpolation along a great circle, against mpmath."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from differences import check_derivatives
from references import reference
from structures import clustered_vectors

import jaxcone
from jaxcone import slerp


@pytest.mark.slow(but="float32-3", most=2)
@pytest.mark.parametrize("dim", [2, 3, 8, 40])
def test_within_a_few_eps_at_every_angle(dim, dtype):
    assert np.max(list(reference.slerp_errors(slerp, dim, dtype))) <= 4


@pytest.mark.slow
def test_the_usual_formula_would_fail_that():
    def usual(x, y, t):
        x, y = (np.float32(reference.normalise(v)) for v in (x, y))
        theta = np.arccos((x * y).sum(-1).clip(-1 + 1e-7, 1 - 1e-7))
        a, b = (np.sin(fraction * theta) / np.sin(theta) for fraction in (1 - t, t))
        return a[..., None] * x + b[..., None] * y

    assert np.max(list(reference.slerp_errors(usual, 3, np.float32))) > 1000


@pytest.mark.slow
@pytest.mark.parametrize("dim", [3, 40])
def test_opposite_vectors_go_the_way_that_project_goes(dim):
    x, t = clustered_vectors(dim, 12, dim), np.float32([0, 0.25, 0.5, 1, 1.5, -0.5])[:, None]
    side = np.asarray(jaxcone.project(-x, x, np.pi / 2))
    expected = (
        np.cos(np.pi * t)[..., None] * reference.normalise(x) + np.sin(np.pi * t)[..., None] * side
    )
    for y in (-x, -0.3 * x):
        np.testing.assert_allclose(slerp(x, y, t), np.float64(expected), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [3, 20])
def test_derivatives_at_equal_vectors_and_at_both_ends(dim):
    jacobians = jax.jit(jax.jacrev(slerp, (0, 1, 2)))
    x, step = np.random.default_rng(0).normal(size=(2, dim)).astype("f")

    def across(v):
        unit = np.float64(reference.normalise(v))
        return (np.eye(dim) - np.outer(unit, unit)) / np.linalg.norm(np.float64(v))

    for t in (0.0, 0.4, 1.0, -3.0, 1e30):
        by_x, by_y, by_t = jacobians(x, x, t)
        np.testing.assert_allclose(
            [by_x, by_y], [(1 - t) * across(x), t * across(x)], 0, 1e-6 * (1 + abs(t))
        )
        assert not by_t.any()
    for y in (step, x + 1e-6 * step, -x + 1e-4 * step, -x):
        for t in (0.0, 1.0):
            by_x, by_y, by_t = jacobians(x, y, t)
            np.testing.assert_allclose([by_x, by_y], [(1 - t) * across(x), t * across(y)], 0, 2e-6)
            assert np.linalg.norm(by_t) == pytest.approx(float(reference.split(x, y)[0]), 1e-5)


@pytest.mark.slow
def test_second_derivatives_on_both_sides_of_the_series(x64):
    x, step = np.random.default_rng(0).normal(size=(2, 3))
    y = np.array([x, x + 0.1 * step, step, -x + 0.1 * step, x + 0.1 * step])
    check_derivatives(slerp, (x, y, np.array([0.4, 0.7, 1.3, 0.2, 40])))


def test_any_finite_fraction_gives_a_unit_vector():
    t = np.float32([-3e38, -1e20, 1e-40, 12345.678, 3e38])[:, None]
    found = slerp([1.0, 0, 0], [[1, 0, 0], [1, 1e-30, 0], [1, 2, 0], [-1, 0.5, 0], [-1, 0, 0]], t)
    np.testing.assert_allclose(jnp.linalg.norm(found, axis=-1), 1, 1e-6)
    assert float(found[1, 1, 1]) == pytest.approx(float(mp.sin(-1e-10)), 1e-6, 0)


def by_leaves(x, y, t, **options):
    """`tree.slerp` of each row, cut into leaves of which one is empty and one a scalar."""

    def of_row(x, y, t):
        ends = ([v[:0], v[0], v[1:]] for v in (x, y))
        return jnp.hstack(jaxcone.tree.slerp(*ends, t, **options))

    with jax.numpy_rank_promotion("allow"):
        return jax.jit(jnp.vectorize(of_row, signature="(n),(n),()->(n)"))(x, y, t)


both_forms = pytest.mark.parametrize("function", [slerp, by_leaves], ids=["rows", "tree"])


@pytest.mark.slow(but="float32-8", most=2)
@pytest.mark.parametrize("dim", [2, 8, 40])
def test_a_pytree_is_within_a_few_eps_at_every_angle(dim, dtype):
    assert np.max(list(reference.slerp_errors(by_leaves, dim, dtype))) <= 4


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 9])
def test_opposite_pytrees_go_the_way_that_rows_go(dim):
    x, t = clustered_vectors(dim, 12, dim), np.float32([0, 0.25, 1, 1.5])[:, None]
    for y in (-x, -0.3 * x):
        np.testing.assert_allclose(by_leaves(x, y, t), slerp(x, y, t), atol=1e-6)


@pytest.mark.slow(but="float32-rows", keep="float32")
@both_forms
def test_the_length_is_interpolated_at_every_scale_and_the_ends_are_exact(function, dtype):
    info, (first, second) = np.finfo(dtype), np.random.default_rng(0).uniform(0.1, 1, (2, 20))
    sizes = np.array([20 * info.tiny * 2**20, 1e-10, 1, 3, 1e20, info.max], dtype)
    x, y = np.broadcast_arrays(
        (sizes[:, None, None] * first).astype(dtype),
        (sizes[:, None] * second * (-1) ** np.arange(20) / 4).astype(dtype),
    )
    t = np.array([0, 0.75, 1], dtype)
    found = np.asarray(function(x, y, t[:, None, None], normalize=False))
    np.testing.assert_array_equal(found[::2], [x, y])
    for place in np.ndindex(x.shape[:-1]):
        unit, _ = reference.slerp(x[place], y[place], 0.75)
        length = sum(w * mp.norm(v[place].tolist()) for w, v in ((0.25, x), (0.75, y)))
        assert (
            mp.norm(np.array(found[1][place].tolist(), object) / length - unit) <= 8 * info.eps
        ), place


@pytest.mark.slow(but="rows", keep=".")
@both_forms
def test_a_zero_end_gives_the_straight_line_and_its_gradient(function):
    def path(x, y, t):
        return function(x, y, t, normalize=False)

    end = np.float32([3, -4, 12])
    x, y, t = np.float32([0 * end, end, 0 * end]), np.float32([end, 0 * end, 0 * end]), 0.25
    found, pullback = jax.vjp(path, x, y, np.full(3, t, "f"))
    np.testing.assert_array_equal(found, (1 - t) * x + t * y)
    by_x, by_y, by_t = pullback(jnp.ones_like(found))
    np.testing.assert_allclose([by_x, by_y], [0 * x + 1 - t, 0 * y + t], 1e-6)
    np.testing.assert_allclose(by_t, (y - x).sum(-1), 1e-6)
    spoilt = jax.jit(path)(np.float32([[0, np.nan, 0], [0, 0, np.inf], end]), x, t)
    assert np.isnan(spoilt).tolist() == [[True] * 3, [True] * 3, [False] * 3]


@pytest.mark.slow
def test_ends_of_one_length_give_the_formula_of_diffusion_code():
    x, y = 8 * np.float32(reference.normalise(np.random.default_rng(0).normal(size=(2, 64))))
    theta, t = float(reference.split(x, y)[0]), np.linspace(-0.5, 1.5, 9, dtype="f")
    usual = (np.outer(np.sin((1 - t) * theta), x) + np.outer(np.sin(t * theta), y)) / np.sin(theta)
    np.testing.assert_allclose(slerp(x, y, t, normalize=False), usual, atol=2e-6)


@pytest.mark.slow
def test_the_gradient_that_keeps_the_scale_does_not_depend_on_it():
    sizes, (x, y) = np.float32([[1], [1e-30], [1e30]]), np.float32([[3, -1, 2], [1, 5, 0.5]])
    first = jax.grad(lambda x, y: slerp(x, y, 0.3, normalize=False)[:, 0].sum(), (0, 1))
    for by_end in jax.jit(first)(sizes * x, sizes * y):
        np.testing.assert_allclose(by_end[1:], by_end[np.array([0, 0])], 0, 1e-6)


def test_normalize_is_a_static_flag():
    with pytest.raises(TypeError, match=r"slerp: `normalize`.*static"):
        jax.jit(slerp)([1.0, 0.0], [0.0, 1.0], 0.5, normalize=False)


@pytest.mark.slow(but="float32-3]", most=3)
@pytest.mark.parametrize("dim", [3, 77])
@pytest.mark.parametrize("name", ["float32", "bfloat16"])
def test_between_equal_ends_every_number_stays_as_it_is(name, dim):
    rng = np.random.default_rng(0)
    x = np.vstack([np.arange(1, dim + 1), rng.normal(size=(99, dim))])
    x = (x * np.logspace(0, 30, 100)[:, None] ** rng.choice([-1, 1], (100, 1))).astype(name)
    t = np.float32([0.1, *rng.uniform(-2, 3, 99)])
    np.testing.assert_array_equal(jaxcone.slerp(x, x, t, normalize=False), np.float32(x))
    for cut in (lambda x: [x[:1], x[1:]], lambda x: [x[0]]):
        merge = jax.vmap(lambda x, y, t: jaxcone.tree.slerp(x, y, t, normalize=False))
        leaves = jax.vmap(cut)(x)
        jax.tree.map(np.testing.assert_array_equal, merge(leaves, leaves, t), leaves)
