"""A pytree as one vector."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statistical
from platforms import four_devices, memory_on_cpu
from references import reference
from scipy import stats
from workloads import models

import jaxcone
from jaxcone import tree
from jaxcone._layouts import leaves

KEY = jax.random.key(8)


def make_axis(dtype=np.float32, last=1.0):
    rng = np.random.default_rng(0)
    leaves = {"a": rng.normal(size=(2, 3)), "b": [0.5, np.zeros(2), np.zeros((0, 4))]}
    leaves |= {"c": np.array([[1.0, -1.0], [0.3, last]]), "d": np.zeros(0)}
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype), leaves)


def flatten(pytree, batch=()):
    leaves = (np.asarray(leaf) for leaf in jax.tree.leaves(pytree) if leaf.size)
    return np.concatenate([leaf.reshape(*batch, -1) for leaf in leaves], -1)


@pytest.mark.slow(most=1)
@pytest.mark.parametrize(
    ("method", "last", "dtype"),
    [("inverse", 1.0, np.float32), ("rejection", -9.0, np.float64)],
    indirect=["dtype"],
)
def test_the_distribution_is_that_of_the_flattened_vector(method, last, dtype):
    axis, count = make_axis(dtype, last), 10_000
    draw = jax.vmap(lambda key: tree.sample_cone(key, axis, 2.0, inner_angle=0.9, method=method))
    x = flatten(draw(jax.random.split(KEY, count)), (count,))
    statistical.assert_uniform_in_cone(x, flatten(axis), 0.9, 2.0)
    flat = np.asarray(jaxcone.sample_cone(KEY, flatten(axis), 2.0, (count,), inner_angle=0.9))
    for column in (0, 7, -1):
        statistical.assert_same_distribution(x[:, column], flat[:, column])


@pytest.mark.slow(but="one stream")
@pytest.mark.parametrize("rows", [leaves._ROWS, 100], ids=["one stream", "a stream each"])
def test_leaves_get_independent_noise(rows, monkeypatch):
    monkeypatch.setattr(leaves, "_ROWS", rows)
    jax.clear_caches()
    step = tree.sample_rim(KEY, [np.ones((50, 40))] * 3 + [np.ones((40, 50))], np.pi / 2)
    step = [np.ravel(leaf) * 8000**0.5 for leaf in step]
    for first, second in itertools.combinations(step, 2):
        statistical.assert_independent(first, second)
        assert len(np.intersect1d(first, second)) < 5
    for leaf in step:
        statistical.assert_follows(leaf, stats.norm.cdf)


@pytest.mark.slow
def test_a_half_precision_transformer_needs_little_scratch():
    model = models.Transformer(256, "bfloat16", layers=12)
    program = jax.jit(model.run).lower(*jax.eval_shape(model.arguments)).compile()
    memory = program.memory_analysis()
    assert memory.temp_size_in_bytes < memory.output_size_in_bytes / 2


@pytest.mark.slow
def test_leaves_keep_their_shapes_and_dtypes():
    axis = make_axis() | {
        "half": np.ones((300, 7), jnp.bfloat16),
        "scalar": np.float64(2),
    }
    step = tree.sample_rim(KEY, axis, 0.7)
    assert jax.tree.map(np.shape, step) == jax.tree.map(np.shape, axis)
    assert step["half"].dtype == jnp.bfloat16
    assert step["a"].dtype == step["scalar"].dtype == np.float32
    assert tree.angle_between(step, axis) == pytest.approx(0.7, abs=2**-8)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_any_scale_and_tiny_angles(scale):
    axis = [np.float32([0, scale]), np.zeros(3, np.float32)]
    step = tree.sample_rim(KEY, axis, 1e-20)
    assert float(reference.split(flatten(step), flatten(axis))[0]) == pytest.approx(1e-20, 1e-6, 0)
    assert float(tree.angle_between(step, axis)) == pytest.approx(1e-20, 1e-6, 0)


@pytest.mark.slow
def test_the_sphere_is_uniform_whatever_the_leaves_hold():
    like, count = jax.tree.map(lambda x: x * np.float32(np.nan), make_axis()), 10_000
    x = flatten(
        jax.vmap(lambda key: tree.sample_sphere(key, like))(jax.random.split(KEY, count)), (count,)
    )
    for axis in (flatten(make_axis()), np.eye(x.shape[-1])[-1]):
        statistical.assert_uniform_in_cone(x, axis, 0, np.pi)
    abstract = jax.eval_shape(lambda: like)
    np.testing.assert_array_equal(
        flatten(tree.sample_sphere(KEY, abstract)), flatten(tree.sample_sphere(KEY, like))
    )


@pytest.mark.slow(but="sphere", most=None)
@pytest.mark.parametrize(
    "draw",
    [
        tree.sample_sphere,
        functools.partial(tree.sample_rim, angle=1.0),
        functools.partial(tree.sample_cone, angle=1.0),
    ],
    ids=["sphere", "rim", "cone"],
)
def test_a_length_scales_before_the_one_rounding_and_changes_no_dtype(draw):
    axis, length = np.ones((500, 400), np.float16), np.float32(200_000**0.5)
    unit = np.asarray(draw(KEY, [np.float32(axis)])[0])
    (found,) = jax.jit(lambda length: draw(KEY, [axis], length=length))(length)
    assert found.dtype == np.float16
    # The small coordinates of a unit draw are subnormal in float16, and would lose their digits.
    np.testing.assert_allclose(np.float32(found), unit * length, 2**-11, 1e-6)
    assert not np.allclose(np.float16(unit) * length, unit * length, 2**-11, 1e-6)


def test_invalid_traced_values_give_nan():
    assert np.isnan(jax.jit(tree.sample_sphere)(KEY, [0.0, 0.0], length=-1.0)).all()
    draw = jax.jit(tree.sample_rim)
    for axis, angle in (([0.0, 0.0], 1.0), ([1.0, np.nan], 1.0), ([1.0, 0.0], 4.0)):
        assert np.isnan(draw(KEY, axis, angle)).all()
    assert np.isnan(jax.jit(tree.angle_between)([0.0, 0.0], [1.0, 0.0]))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: tree.sample_cone(KEY, [np.zeros(3)], 1.0), ValueError, "`axis`.*first step"),
        (
            lambda: tree.sample_cone(KEY, [1.0, np.nan], 1.0),
            ValueError,
            r"`axis\[1\]` must be finite",
        ),
        (lambda: tree.sample_cone(KEY, {}, 1.0), ValueError, "`axis`.*at least 2"),
        (lambda: tree.sample_cone(KEY, {"w": "text"}, 1.0), TypeError, r"`axis\['w'\]`"),
        (lambda: tree.sample_cone(KEY, [1.0, 2.0], [1.0, 2.0]), ValueError, "`angle`.*scalars"),
        (lambda: tree.sample_rim(KEY, [1.0, 2.0], 45), ValueError, "`angle`.*degrees"),
        (
            lambda: tree.sample_rim(KEY, [1.0, 2.0], 1.0, length=-1),
            ValueError,
            "`length`.*negative",
        ),
        (
            lambda: tree.sample_sphere(KEY, [0.0, 0.0], length=np.inf),
            ValueError,
            "`length`.*finite",
        ),
        (
            lambda: tree.sample_sphere(KEY, [0.0, 0.0], length=[1.0, 2.0]),
            ValueError,
            "`length`.*scalar",
        ),
        (lambda: tree.sample_sphere(KEY, [0.0]), ValueError, "`like`.*at least 2"),
        (lambda: tree.sample_rim(0, [1.0, 2.0], 1.0), TypeError, "`key`"),
        (lambda: tree.angle_between([1.0, 2.0], [np.ones(2)]), ValueError, "same structure"),
        (
            lambda: tree.slerp([1.0, 2.0], [0.0, 0.0], 0.5),
            ValueError,
            "`y`.*not zero.*normalize=False",
        ),
        (lambda: tree.slerp([1.0, 2.0], [2.0, 1.0], [0.5]), ValueError, "`t`.*scalars.*vmap"),
        (lambda: tree.slerp([1.0, 2.0], [2.0, 1.0], 0.5, normalize="no"), TypeError, "`normalize`"),
        (
            lambda: tree.slerp([0.0, np.inf], [1.0, 2.0], 0, normalize=False),
            ValueError,
            r"`x\[1\]`.*finite",
        ),
    ],
)
def test_mistakes(call, error, words):
    with pytest.raises(error, match=rf"tree\.\w+: .*{words}"):
        call()


def test_lowers_for_accelerators_without_concatenating():
    axis = [np.ones((30, 7), np.float32), np.ones(90, jnp.bfloat16)]
    exporter = jax.export.export(jax.jit(tree.sample_cone), platforms=["cuda", "rocm", "tpu"])
    text = exporter(KEY, axis, 1.0).mlir_module()
    assert "30x7xf32" in text
    assert "300x" not in text
    assert "f64>" not in text


CALLS = {
    "sample_cone": lambda x: tree.sample_cone(KEY, x, 1.0),
    "sample_rim": lambda x: tree.sample_rim(KEY, x, 1.0),
    "sample_sphere": lambda x: tree.sample_sphere(KEY, x),
    "angle_between": lambda x: tree.angle_between(x, x),
    "slerp": lambda x: tree.slerp(x, x, 0.1, normalize=False),
}


@pytest.mark.parametrize("name", tree.__all__)
def test_integers_and_booleans_are_refused_alone_among_floats_and_traced(name):
    for whole in (np.arange(77), jnp.arange(77, dtype="uint8"), np.array([True, False]), 9, True):
        for call in (CALLS[name], jax.jit(CALLS[name])):
            for model in ({"step": whole}, {"step": whole, "w": jnp.ones(3)}):
                with pytest.raises(TypeError, match=rf"{name}: `\w+\['step'\]` holds int.*None"):
                    call(model)


def test_a_python_float_is_a_coordinate_as_in_jax_grad():
    step = tree.sample_rim(KEY, {"bias": 1.0, "w": jnp.ones(3)}, 0.0)
    np.testing.assert_allclose(flatten(step), 0.5, 1e-6)


@pytest.mark.parametrize("place", [np.asarray, jnp.asarray])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"b": np.ones(7, "f")}, r"`x\['b'\]` has shape \(6,\) but `y\['b'\]` has shape \(7,\)"),
        ({"b": None}, r"`y\['b'\]` is no leaf"),
        ({"c": np.ones(6, "f")}, r"`x\['c'\]` is no leaf"),
        ({"b": np.float32([1] * 5 + [np.nan])}, r"`y\['b'\]` must be finite, got nan at index \[5"),
    ],
)
def test_an_error_names_its_leaf_and_prints_no_tree(change, words, place):
    x = {name: np.ones(6, "f") for name in "ab"} | {f"empty {i}": None for i in range(100)}
    with pytest.raises(ValueError, match=words) as caught:
        tree.angle_between(*jax.tree.map(place, (x, x | change)))
    assert len(str(caught.value)) < 200


def test_a_host_axis_keeps_coordinates_that_float32_would_flush():
    step = tree.sample_rim(KEY, [np.float32([2e-38]), np.float32([1e-38])], 0.0)
    np.testing.assert_allclose(flatten(step), np.array([2, 1]) / 5**0.5, 1e-6)


@pytest.mark.parametrize(
    "leaf", [lambda: jax.nn.relu, lambda: KEY, lambda: np.zeros(2, jax.dtypes.float0)]
)
def test_a_leaf_that_is_no_parameter_points_to_a_filter(leaf):
    with pytest.raises(TypeError, match=r"`axis\[1\]`.*eqx.filter.*nnx.Param"):
        tree.sample_cone(KEY, [np.ones(3), leaf()], 1.0)


@pytest.mark.slow
def test_one_huge_leaf_needs_little_scratch_and_is_summed_whole():
    embedding = models.Embedding(1001, 768)
    key, axis, angle = embedding.arguments()
    assert memory_on_cpu(embedding.run, key, axis, angle).temp_size_in_bytes <= 2 * axis[0].nbytes
    step = np.float64(jax.jit(embedding.run)(key, axis, angle)[0])
    # In this many dimensions the angle is that of the rim.
    np.testing.assert_allclose([(step**2).mean(), step.mean()], [1, np.cos(1)], 1e-4)


@pytest.mark.slow
def test_a_merge_keeps_each_dtype_and_rounds_once():
    rng = np.random.default_rng(0)
    dtypes = {"embedding": jnp.bfloat16, "gain": np.float32, "weights": np.float16}
    x, y = ({name: rng.normal(size=(30, 7)).astype(d) for name, d in dtypes.items()} for _ in "xy")
    merged = tree.slerp(x, y, jnp.float32(0.3), normalize=False)
    assert {name: leaf.dtype for name, leaf in merged.items()} == dtypes
    ends = [np.concatenate([np.float64(v[name]).ravel() for name in dtypes]) for v in (x, y)]
    length = 0.7 * np.linalg.norm(ends[0]) + 0.3 * np.linalg.norm(ends[1])
    expected = np.split(np.float64(reference.slerp(*ends, 0.3)[0]) * length, 3)
    for (name, dtype), part in zip(dtypes.items(), expected, strict=True):
        half_eps = float(jnp.finfo(dtype).eps) / 2
        np.testing.assert_allclose(np.float64(merged[name]).ravel(), part, half_eps, 1e-6)


@pytest.mark.slow
def test_a_merge_of_half_precision_models_needs_little_scratch():
    _, leaves, t = jax.eval_shape(models.Transformer(256, "bfloat16", layers=6).arguments)
    memory = memory_on_cpu(models.merge, leaves, leaves, t)
    assert memory.temp_size_in_bytes < memory.output_size_in_bytes / 2


@pytest.mark.slow
def test_a_merge_of_one_huge_leaf_copies_none_of_it_and_is_that_of_its_row():
    x, y = np.random.default_rng(0).normal(size=(2, 1001, 768)).astype(jnp.bfloat16)
    assert memory_on_cpu(models.merge, x, y, 0.3).temp_size_in_bytes < x.nbytes
    program = jax.jit(models.merge)
    # Opposite ends are joined through a tangent that depends on the first coordinate.
    for end in (y, -x):
        row = jaxcone.slerp(np.float32(x).ravel(), np.float32(end).ravel(), 0.3, normalize=False)
        np.testing.assert_allclose(np.float32(program(x, end, 0.3)).ravel(), row, 2.0**-8, 1e-5)


@pytest.mark.slow
def test_a_merge_keeps_each_sharding_and_gathers_no_leaf():
    specs = [jax.P("d", None), jax.P(None, "d"), jax.P(None, None)]
    x, y = (list(v) for v in np.random.default_rng(0).normal(size=(2, 3, 8, 8)).astype("f"))
    expected = models.merge(x, y, 0.3)
    with jax.set_mesh(four_devices(jax.sharding.AxisType.Explicit)):
        ends = jax.device_put(x, specs), jax.device_put(y, specs), 0.3
        program = jax.jit(models.merge).lower(*ends).compile()
        merged = program(*ends)
    assert [leaf.sharding.spec for leaf in merged] == specs
    assert "all-gather" not in program.as_text()
    np.testing.assert_allclose(merged, expected, atol=1e-6)


def test_a_merge_by_tensor_returns_an_empty_tensor():
    x, y = np.zeros((0, 3), jnp.bfloat16), jnp.zeros((0, 3), jnp.bfloat16)
    for merge in (models.merge, jax.jit(models.merge)):
        merged = merge(x, y, 0.25)
        assert (merged.shape, merged.dtype) == ((0, 3), jnp.bfloat16)
    with pytest.raises(ValueError, match="`t` must be finite"):
        models.merge(x, y, np.nan)
    with pytest.raises(ValueError, match="at least 2 numbers"):
        tree.slerp(x, y, 0.25)


def test_a_merge_by_tensor_takes_a_tensor_of_one_number():
    x, y = {"bias": np.float32([2]), "scale": np.float32(1)}, {"bias": -jnp.ones(1), "scale": 5.0}
    merged = jax.tree.map(lambda a, b: models.merge(a, b, 0.25), x, y)
    assert jax.tree.map(lambda leaf: leaf.tolist(), merged) == {"bias": [1.25], "scale": 2}
