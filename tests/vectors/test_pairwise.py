"""Every point against every axis: the accuracy of rows, by matrix products."""

import contextlib
import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from differences import check_derivatives
from platforms import branches_of, run_as, tpu_arithmetic
from references import reference, vmf_reference
from workloads import scoring

import jaxcone
from jaxcone import vmf
from jaxcone._layouts.rows import Rows
from jaxcone._vectors import pairwise
from jaxcone.numpyro import VonMisesFisher

KEY = jax.random.key(18)
POINTS, AXES = 120, 24


def arrangements(dim, dtype):
    """Points and axes that are hard for a product in each way, on both sides of the sphere."""
    rng, count = np.random.default_rng(dim), POINTS + AXES
    noise, centres = rng.normal(size=(2, count, dim))
    scales, pole = np.geomspace(1e-9, 1, count)[:, None], np.eye(1, dim, dim // 2)
    by_name = {
        "spread": noise,
        "one cluster": centres[0] + 1e-4 * noise,
        "five clusters": centres[np.arange(count) % 5] + 1e-4 * noise,
        "every scale": centres[0] + scales * noise,
        "duplicates": (centres[0] + 1e-5 * noise)[np.arange(count) % 7],
        "a chain": centres[0] + 2e-4 * np.arange(count)[:, None] * centres[1],
        "equal coordinates": 1 + scales * noise,
        "one odd coordinate": 1 + scales * pole,
        "about a coordinate axis": pole + scales**3 * noise / dim**0.5,
    }
    for name, vectors in by_name.items():
        vectors = rng.permutation(vectors * rng.choice([-1, 1, 3e20, 1e-5], (count, 1)))
        yield name, vectors[:POINTS].astype(dtype), vectors[POINTS:].astype(dtype)


def pairwise_angles(x, axes):
    return jaxcone.angle_between(x[:, None], axes)


def angle_rows(x, axes):
    return jaxcone.angle_between(*np.broadcast_arrays(x[:, None], axes[None]))


@functools.cache
def exact_angles(dim, dtype):
    return [reference.split(x[:, None], axes)[0] for _, x, axes in arrangements(dim, dtype)]


def worst_angle(measure, dim, dtype):
    """In eps, times the size by which the slack of `contains` shrinks near a coordinate axis."""
    errors = {}
    for (name, x, axes), exact in zip(
        arrangements(dim, dtype), exact_angles(dim, dtype), strict=True
    ):
        unit = reference.normalise(axes)
        size = np.minimum(exact + np.sqrt((unit**2 * (abs(unit) < 0.9)).sum(-1)), 1)
        errors[name] = (abs(np.asarray(measure(x, axes)) - exact) / size).max() / np.finfo(
            dtype
        ).eps
    assert np.isfinite(list(errors.values())).all(), errors
    return max((float(error), name) for name, error in errors.items())


@pytest.mark.slow(but="float32-24", keep="float32-1024", most=6)
@pytest.mark.parametrize("measure", [pairwise_angles, angle_rows])
@pytest.mark.parametrize("dim", [3, 16, 24, 1024])
def test_angles_near_zero_and_pi(dtype, dim, measure):
    assert worst_angle(measure, dim, dtype) <= (4, "")


@pytest.mark.any_jax
def test_one_matrix_product_would_fail_that():
    def baseline(x, axes):
        cosines = np.float32(reference.normalise(x)) @ np.float32(reference.normalise(axes)).T
        return np.arccos(cosines.clip(-1, 1))

    assert worst_angle(baseline, 24, np.float32) > (1000, "")


@pytest.mark.any_jax
def test_so_would_one_nan():
    def spoiled(x, axes):
        return np.where(np.eye(POINTS, AXES), np.nan, reference.split(x[:, None], axes)[0])

    with pytest.raises(AssertionError, match="nan"):
        worst_angle(spoiled, 24, np.float32)


@pytest.mark.slow
def test_the_loop_ends_with_the_right_answer_even_if_no_product_is_trusted(monkeypatch):
    monkeypatch.setattr(pairwise, "_is_settled", lambda space, chord, *_: chord < 0)
    _, x, axes = next(arrangements(25, np.float32))  # No other test compiles this dimension.
    error = abs(np.asarray(pairwise_angles(x, axes)) - reference.split(x[:, None], axes)[0])
    assert error.max() <= 4 * np.finfo("f").eps


@pytest.mark.any_jax
def test_a_chord_that_rounding_alone_could_make_is_not_settled():
    space, scale = Rows(1024, np.dtype("f")), 2.0**-8
    noise = scale * (3 * np.finfo("f").eps * pairwise.error_bound(space)) ** 0.5
    found = pairwise._is_settled(space, np.float32([noise, 10 * noise]), scale, np.float32(1))
    assert found.tolist() == [False, True]


@pytest.mark.slow
def test_equal_coordinates_with_one_nudged_leave_a_diagonal_of_zeros():
    measure = jax.jit(lambda x: pairwise_angles(x, x))
    for nudges in [(1.009, 1.011), *np.random.default_rng(0).uniform(1, 1.1, (50, 2))]:
        x = np.ones((2, 1024), "f")
        x[[0, 1], [0, 1]] = nudges
        found = np.asarray(measure(x))
        assert not found.diagonal().any()
        assert abs(found - reference.split(x[:, None], x)[0]).max() <= 4 * np.finfo("f").eps


@pytest.mark.slow
@pytest.mark.parametrize("dim", [8, 300])
def test_angles_under_a_tpus_arithmetic(dim):
    with jax.default_device("cpu"), branches_of("tpu"), tpu_arithmetic():
        assert worst_angle(pairwise_angles, dim, np.float32) <= (16, "")
        assert worst_angle(angle_rows, dim, np.float32) <= (16, "")


@pytest.mark.slow(but="float32")
def test_points_against_themselves(dtype):
    for name, x, _ in arrangements(24, dtype):
        angles = np.asarray(pairwise_angles(x, x))
        assert not angles[(x[:, None] == x).all(-1)].any(), name
        assert (np.diagonal(pairwise_angles(x, -x)) == dtype(np.pi)).all(), name


@pytest.mark.slow(most=1)
@pytest.mark.parametrize("name", ["float32", "bfloat16", "float16", "tpu"])
def test_every_sample_is_inside_its_own_cone(name):
    rng, eye, dtype = np.random.default_rng(0), np.eye(40), name.replace("tpu", "float32")
    kinds = rng.normal(size=40), eye[0], eye[0] + 1e-4, -eye[-1] + 1e-2, np.ones(40)
    cones = [(0, 0), (0, 1e-30), (1e-20, 1e-20), (0, 1e-6), (1e-3, 1e-3), (1, 1), (np.pi, np.pi)]
    axes = jnp.asarray(np.repeat(kinds, len(cones), 0), dtype)
    lo, hi = jnp.asarray(cones * len(kinds), dtype).T
    with contextlib.ExitStack() as stack:
        for context in (branches_of("tpu"), tpu_arithmetic()) if name == "tpu" else ():
            stack.enter_context(context)
        x = jaxcone.sample_cone(KEY, axes, hi, (30, len(hi)), inner_angle=lo)
        inside = jaxcone.contains(x[:, :, None], axes, hi, inner_angle=lo)
        density = jaxcone.log_prob(x[:, :, None], axes, hi, inner_angle=lo)
    assert np.flatnonzero(~np.diagonal(inside, 0, 1, 2).all(0)).tolist() == []
    assert (np.isfinite(np.float32(density)) == inside).all()
    assert not inside[:, : len(cones), len(cones) :].any()


@pytest.mark.slow(most=1)
def test_densities_at_a_concentration_of_ten_billion(dtype):
    rng, eps = np.random.default_rng(0), np.finfo(dtype).eps
    axes = (rng.normal(size=64) + 1e-4 * rng.normal(size=(6, 64))).astype(dtype)
    x = np.asarray(vmf.sample(KEY, axes, 1e10, (20, 6))).reshape(-1, 64)
    theta, peak = reference.split(x[:, None], axes)[0], 1e10 - vmf_reference.moments(64, 1e10)[0]
    exact = float(peak) - 2e10 * np.sin(theta / 2) ** 2
    error = abs(np.asarray(vmf.log_prob(x[:, None], axes, 1e10)) - exact)
    assert (error <= 2 * eps * (1e10 * theta + float(peak))).all()


@pytest.mark.slow(but="float32", most=1)
def test_gradients_of_small_angles(dtype):
    rng, eps = np.random.default_rng(0), np.finfo(dtype).eps
    axes = np.vstack([np.eye(1, 40), rng.normal(size=(3, 40))]).astype(dtype)
    angles = np.array([[1e-30, 1e-10, 3e-4, 0.1], [1e-4, 1e-3, 0.1, np.pi - 1e-3]], dtype)
    x = np.asarray(jaxcone.sample_rim(KEY, axes[:2, None], angles)).reshape(-1, 40)
    own = np.repeat(np.eye(2, 4, dtype=dtype), 4, 0)
    found = jax.jit(jax.grad(lambda x: (own * pairwise_angles(x, axes)).sum()))(x)
    centres = reference.normalise(np.repeat(axes[:2], 4, 0))
    theta, tangent = reference.split(x, centres)
    away = np.cos(theta)[:, None] * tangent - np.sin(theta)[:, None] * centres
    error = np.linalg.norm(np.float64(np.asarray(found) - away), axis=-1)
    assert (error <= 4 * eps / np.append([1] * 4, np.sin(angles[1]))).all()


@pytest.mark.slow
def test_first_and_second_derivatives(x64):
    rng = np.random.default_rng(0)

    def values(x, axes, kappas, weights):
        return (
            vmf.log_prob(x[:, None], axes, kappas),
            pairwise_angles(x, axes),
            vmf.kl_divergence(x[:, None], 3 * weights[0][:, None], axes, kappas),
            vmf.fit(x - 1, weights),
        )

    shapes = (5, 20), (3, 20), (3,), (3, 5)
    check_derivatives(values, [rng.uniform(0.5, 2, shape) for shape in shapes])


@pytest.mark.slow(but="float32", most=1)
def test_the_concentrations_of_tight_clusters(dtype):
    rng, count = np.random.default_rng(0), 30_000
    labels = np.arange(count) % 3
    widths = np.array([1e-4, 1e-2, 0])[labels, None]
    x = (rng.normal(size=(3, 32))[labels] + widths * rng.normal(size=(count, 32))).astype(dtype)
    members = labels == np.arange(3)[:, None]
    weights = np.vstack([members, members * rng.uniform(size=count)]).astype(dtype)
    axes, kappas = vmf.fit(x, weights)
    for axis, kappa, row_weights in zip(np.asarray(axes), kappas.tolist(), weights, strict=True):
        units, row_weights = (
            reference.normalise(x[row_weights > 0]),
            np.longdouble(row_weights[row_weights > 0]),
        )
        mean = reference.normalise((row_weights[:, None] * units).sum(0))
        assert reference.split(axis, mean)[0] <= 2 * np.finfo(dtype).eps
        versine = float((row_weights * ((units - mean) ** 2).sum(-1)).sum() / row_weights.sum() / 2)
        if versine < 1e-25:
            assert kappa == np.inf
        else:
            found = float(1 - vmf_reference.moments(32, kappa).mean_cosine)
            assert found == pytest.approx(versine, rel=200 * float(np.finfo(dtype).eps), abs=0)


@pytest.mark.slow(but="log_prob")
@pytest.mark.parametrize("name", ["vmf.log_prob", "angle_between"])
def test_a_bad_point_or_axis_spoils_only_its_own_row_or_column(name):
    x, axes = np.random.default_rng(0).normal(size=(2, 5, 30)).astype("f")
    x[0] = axes[0]

    @jax.jit
    def probe(x, axes):
        def total(x, axes):
            result = (
                pairwise_angles(x, axes)
                if name == "angle_between"
                else vmf.log_prob(x[:, None], axes, 3)
            )
            return result[:4, :4].sum(), result

        gradients, result = jax.grad(total, (0, 1), has_aux=True)(x, axes)
        return result, jnp.stack(gradients)

    result, gradients = jax.block_until_ready(probe(x, axes))  # The inputs are written below.
    for bad in (0, np.nan, np.inf):
        x[4] = axes[4] = bad
        spoiled, found = probe(x, axes)
        assert np.isnan([spoiled[4], spoiled[:, 4]]).all()
        np.testing.assert_array_equal(spoiled[:4, :4], result[:4, :4])
        np.testing.assert_array_equal(found, gradients)


def by_mixture(data):
    weights = dist.Categorical(logits=jnp.zeros(len(data.axes)))
    return dist.MixtureSameFamily(weights, VonMisesFisher(data.axes, data.kappas)).log_prob(data.x)


def with_leading_axes(data):
    x, axes = (v.reshape(2, 2, -1, v.shape[-1]) for v in data[:2])
    return vmf.log_prob(x[:, :, :, None, None], axes[:, None, None], 5.0)


PROGRAMS = {name: workload.ours for name, workload in scoring.PAIRWISE.items()} | {
    "by a mixture": by_mixture,
    "with leading axes": with_leading_axes,
    "fit by vmap": lambda d: jax.vmap(vmf.fit, (None, 0))(d.x, d.weights),
    "gradient of fit": jax.grad(lambda d: vmf.fit(d.x, d.weights)[1].sum()),
    "gradient by vmap": scoring.gradient(scoring.mapped_logits),
}


@pytest.mark.usefixtures("default_promotion")
@pytest.mark.slow(but="two", most=2)
@pytest.mark.parametrize("name", [name for name in PROGRAMS if "step" not in name])
def test_scratch_is_a_few_times_the_inputs_and_the_output(name):
    points, axes, dim = 200_000, 1000, 512
    program = jax.jit(PROGRAMS[name]).lower(scoring.shapes_of_data(points, axes, dim))
    scratch = program.compile().memory_analysis().temp_size_in_bytes
    assert scratch <= 6 * 4 * ((points + axes) * dim + points * axes)


@pytest.mark.slow(but="65536", most=None)
@pytest.mark.parametrize(("rows", "dim"), [(20_000, 16_385), (20_000, 65_536), (2000, 10**6)])
def test_scratch_does_not_grow_with_the_number_of_runs(rows, dim):
    x = jax.ShapeDtypeStruct((rows, dim), np.float32)
    memory = jax.jit(pairwise_angles).lower(x, x).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 3 * (
        memory.argument_size_in_bytes + memory.output_size_in_bytes
    )


@pytest.mark.slow
def test_many_long_rows_are_right_in_every_block():
    rng = np.random.default_rng(0)
    x = np.float32(
        rng.normal(size=20_000)
        + np.geomspace(1e-6, 1, 260)[:, None] * rng.normal(size=(260, 20_000))
    )
    found = np.asarray(pairwise_angles(x, x[::8]))
    np.testing.assert_allclose(
        found[:, 3], np.float64(reference.split(x, x[24])[0]), 0, 4 * 2.0**-23
    )


def test_a_few_queries_make_no_copy_of_the_rows():
    rows = jax.ShapeDtypeStruct((50_257, 768), np.float32)
    with jax.default_device("cpu"):
        program = jax.jit(lambda x, y: jaxcone.angle_between(x[:, None], y))
        memory = program.lower(np.ones((8, 768), "f"), rows).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 0.25 * 4 * rows.size


@pytest.mark.slow
def test_two_vmaps_give_the_values_of_rows():
    data = scoring.make_data(24, 8, 20, "ten tight clusters")
    rows = vmf.log_prob(*np.broadcast_arrays(data.x[:, None], data.axes[None]), data.kappas)
    np.testing.assert_allclose(scoring.mapped_logits(data), rows, 1e-6, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("x_at", "axes_at"),
    [
        (np.s_[None, :, :, None], np.s_[:, :, None, :, None]),
        (np.s_[:, :, :, None, None], np.s_[:, None, None]),
    ],
)
def test_leading_axes_give_the_values_of_rows(x_at, axes_at, order):
    data = scoring.make_data(24, 8, 20, "ten tight clusters")
    x, axes = (np.reshape(v, (2, 2, -1, 20)) for v in data[:2])
    pair = x[x_at], axes[axes_at]
    expected = np.float64(reference.split(*pair)[0])
    np.testing.assert_allclose(jaxcone.angle_between(*pair[::order]), expected, atol=5e-7)


@pytest.mark.slow
@pytest.mark.parametrize("fit", [jax.vmap(vmf.fit, (None, 0)), vmf.fit], ids=["vmap", "broadcast"])
def test_leading_axes_of_weights_give_the_fits_of_rows(fit):
    data = scoring.make_data(24, 8, 20, "ten tight clusters")
    weights = np.reshape(data.weights, (2, 2, 2, 24))
    x = np.stack([data.x + 3, data.x])[:, None]
    expected = vmf.fit(np.broadcast_to(x, (2, 2, 2, 24, 20)), weights)
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, 1e-5, 1e-6), fit(x, weights), expected
    )


@pytest.mark.usefixtures("default_promotion")
@pytest.mark.slow(but="gradient by vmap")
@pytest.mark.parametrize("name", PROGRAMS)
def test_accelerators_get_products_that_state_their_precision(name):
    with jax.default_matmul_precision(None), branches_of("tpu"):
        traced = jax.jit(PROGRAMS[name]).trace(scoring.shapes_of_data(400, 28, 64))
        text = traced.lower(lowering_platforms=("tpu",)).as_text()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert sum("x64xf32>, tensor" in product for product in products) >= 3
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
    assert not re.search(r"<(400x28|28x400)x64x", text)


@pytest.mark.slow(keep="300000")
@pytest.mark.parametrize("dim", [16_385, 300_000, 2_000_000])
def test_long_rows_are_right_and_far_ones_need_no_round(dim):
    rng = np.random.default_rng(0)
    noise, centre = rng.standard_normal((5, dim), "f"), rng.standard_normal(dim, "f")
    scales, spike = np.float32([0, 1e-4, 0.1, 0.5, 2])[:, None], np.eye(1, dim, dtype="f")
    sparse = noise * (np.arange(dim) < 50)
    measure = jax.jit(pairwise_angles)
    for x in (noise, centre + scales * noise, 1 + scales * noise, 1 + 1e3 * scales * spike, sparse):
        exact = [[reference.split(row, axis)[0] for axis in x[:2]] for row in x]
        assert abs(np.asarray(measure(x, x[:2])) - exact).max() <= 4 * np.finfo("f").eps
    assert pairwise._is_settled(Rows(dim, np.dtype("f")), np.float32(0.2), 1.0, np.float32(1))


@pytest.mark.timeout(120)
@pytest.mark.slow(but="cuda", most=2)
@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_pairwise_angles_of_long_rows_end_and_are_right(platform):
    x = np.random.default_rng(0).random((9, 30_000)).astype("f")
    found = run_as(platform, lambda x: jaxcone.angle_between(x[:, None], x[:8]), x)
    assert abs(found - reference.split(x[:, None], x[:8])[0]).max() <= 4 * np.finfo("f").eps
    assert not found.diagonal().any()


@pytest.mark.timeout(120)
@pytest.mark.slow(most=1)
@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_tight_sets_are_fitted_alike(platform):
    rng = np.random.default_rng(0)
    x = np.float32(1 + rng.normal(size=(5000, 40)) * np.repeat([0, 1e-4], 2500)[:, None])
    weights = np.float32([np.arange(5000) < 2500, np.arange(5000) % 3 == 0])
    (axes, kappas), expected = (
        run_as(platform, jaxcone.vmf.fit, x, weights),
        jaxcone.vmf.fit(x, weights),
    )
    np.testing.assert_allclose(axes, expected[0], atol=1e-7)
    np.testing.assert_allclose(kappas, [np.inf, expected[1][1]], 1e-4)
