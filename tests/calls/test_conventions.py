"""The conventions of every public function: invalid rows, dtypes, keys, caches and debuggers."""

import functools
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from platforms import ON_CPU, precision
from result_dtypes import VECTORS_AND_ANGLES
from workloads.catalogue import CORE, EVERYTHING, ROWS, TREES

import jaxcone

EVERY_BRANCH = UNOPTIMISED = True
KEY = jax.random.key(5)
every_function = pytest.mark.parametrize("entry", EVERYTHING.values(), ids=list(EVERYTHING))


def with_gradient(entry):
    def run(arguments, key):
        def total(arguments):
            value = entry(arguments, key)
            return jnp.square(value.astype("float32") + 1).sum(), value

        gradient, value = jax.grad(total, has_aux=True)(arguments)
        return value, gradient

    return run


def test_the_catalogue_is_complete():
    modules = jaxcone, jaxcone.vmf, jaxcone.tree, jaxcone.baselines
    public = {getattr(module, name): name for module in modules for name in module.__all__}
    missing = {
        public[x] for x in public.keys() - {x.function for x in (EVERYTHING | TREES).values()}
    }
    assert missing == {"Rejection", "baselines", "log_sphere_area", "sample_sphere", "tree", "vmf"}


@pytest.mark.slow(but="dim 20|log_cone_fraction", most=None)
@every_function
def test_values_and_gradients_with_and_without_a_bad_row(entry):
    run, arguments = jax.jit(with_gradient(entry)), entry.arguments()
    with jax.debug_nans(True), jax.debug_key_reuse(True):
        value, gradient = run(arguments, jax.random.clone(KEY))
    assert value.shape == (ROWS, *entry.result_shape)
    assert all(np.isfinite(array).all() for array in (value, *gradient.values()))

    others = [0, 2, 3]
    # betainc iterates until every row has converged, so its rounding depends on the whole batch.
    drift = 2e-5 if entry.static.get("method") == "bisection" else 0
    for name in arguments:
        for bad in entry.invalid(name):
            spoiled = entry.arguments()
            spoiled[name][1] = bad
            with jax.debug_key_reuse(True):
                bad_value, bad_gradient = jax.device_get(run(spoiled, jax.random.clone(KEY)))
            assert not bad_value[1] if value.dtype == bool else np.isnan(bad_value[1]).all(), name
            jax.tree.map(
                lambda a, b: np.testing.assert_allclose(a[others], np.asarray(b)[others], 0, drift),
                (bad_value, bad_gradient),
                (value, gradient),
            )
            with pytest.raises(ValueError, match=f"{entry.name}: `{name}`"):
                entry(spoiled)


@pytest.mark.slow(but="sample_cone]|contains", most=None)
@every_function
def test_shapes_and_dtypes(entry):
    first, *rest = arguments = entry.arguments(jnp.bfloat16)
    mixed = {first: np.stack([arguments[first]] * 2)} | {name: arguments[name][0] for name in rest}
    with precision(np.float64):  # which must not widen the result
        result = jax.eval_shape(entry, mixed)
    assert result.shape == (2, ROWS, *entry.result_shape)
    expected = jnp.bfloat16 if VECTORS_AND_ANGLES.search(entry.name) else np.float32
    assert result.dtype == (bool if entry.name == "contains" else expected)
    empty = entry({name: x[:0] for name, x in entry.arguments(np.int32).items()})
    assert empty.shape == (0, *entry.result_shape)
    assert empty.dtype == (bool if entry.name == "contains" else np.float32)


def test_promotion():
    def drawn(*args, **kwargs):
        return jax.eval_shape(lambda: jaxcone.sample_rim(KEY, *args, **kwargs)).dtype

    half, brain = np.ones(4, np.float16), np.ones(4, jnp.bfloat16)
    assert drawn(half, 1.0) == np.float16
    assert drawn(half, np.float32(1)) == drawn(half, brain[0]) == drawn([1, 2], 1) == np.float32
    assert drawn(np.ones(4), 1.0, dtype=jnp.bfloat16) == jnp.bfloat16
    with precision(np.float64):
        assert drawn([1, 2], 1) == drawn(None, 1.0, dim=3) == drawn(half, np.float64(1)) == "f8"
        assert drawn(np.ones(4, np.float32), 1.0) == drawn(np.ones(4), 1, dtype="f4") == np.float32
    with pytest.warns(UserWarning, match="jax_enable_x64"):
        assert drawn(half, 1.0, dtype=np.float64) == np.float32


def test_sequences_and_wrappers():
    class Wrapped:
        def __jax_array__(self):
            return jnp.array([0, 1, 2])

    expected = jaxcone.sample_rim(KEY, np.float32([0, 1, 2]), 1.0)
    for axis in ([0, 1, 2], (0, 1.0, 2), range(3), np.arange(3), np.uint8([0, 1, 2]), Wrapped()):
        np.testing.assert_allclose(jaxcone.sample_rim(KEY, axis, 1), expected, atol=1e-6)
    traced = jax.jit(lambda one: jaxcone.sample_rim(KEY, [0.0, one, 2.0], 1.0))(1.0)
    np.testing.assert_allclose(traced, expected, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("impl", "dim"), [("threefry2x32", 20), ("philox4x32", 3)])
def test_vmap_over_keys_equals_a_loop(impl, dim):
    def draw(key):
        return jaxcone.sample_cone(key, np.ones(dim), 1.0, (3,)), jaxcone.sample_sphere(key, dim)

    keys = jax.random.split(jax.random.key(0, impl=impl), 5)
    for mapped, looped in zip(
        jax.vmap(draw)(keys), zip(*map(draw, keys), strict=True), strict=True
    ):
        np.testing.assert_allclose(mapped, np.stack(looped), atol=1e-6)


@pytest.mark.parametrize("impl", ["threefry2x32", "rbg", "philox4x32"])
def test_legacy_keys(impl):
    with jax.default_prng_impl(impl):
        legacy, typed = (
            jaxcone.sample_sphere(make(7), 4) for make in (jax.random.PRNGKey, jax.random.key)
        )
    np.testing.assert_array_equal(legacy, typed)


@pytest.mark.slow
@pytest.mark.parametrize("impl", ["threefry2x32", "philox4x32"])
def test_a_reused_key_is_reported(impl):
    def draw(key):
        return (
            jaxcone.sample_cone(key, None, 1.0, dim=4)
            + jaxcone.tree.sample_rim(key, [1.0, 2.0], 1)[0]
        )

    with jax.debug_key_reuse(True):
        jax.grad(lambda t: jaxcone.sample_cone(jax.random.key(0, impl=impl), None, t, dim=3)[0])(
            1.0
        )
        with pytest.raises(jax.errors.KeyReuseError):
            jax.jit(draw)(jax.random.key(0, impl=impl))


@pytest.mark.slow
def test_new_values_hit_the_cached_kernel(caplog):
    def work(axis, angle):
        x = jaxcone.sample_cone(KEY, axis, angle, (7,), inner_angle=angle / 2)
        return jaxcone.contains(x, axis, angle), jaxcone.tree.sample_rim(KEY, [axis], angle)

    with jax.log_compiles():
        work(np.ones(11), 1.0)
        assert "Compiling" in caplog.text
        caplog.clear()
        work(np.arange(11.0), 2.5)
    assert "Compiling" not in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("dim", [3, 20])
def test_a_bad_row_spares_the_gradient_of_a_shared_axis(dim):
    @jax.jit
    @jax.grad
    def gradient(axis, angles):
        return jaxcone.sample_cone(KEY, axis, angles)[::2, 0].sum()

    good, bad = (gradient(jnp.ones(dim), jnp.array([1, middle, 2])) for middle in (1.0, np.nan))
    np.testing.assert_array_equal(good, bad)
    assert abs(good).max() > 0


@pytest.mark.slow
@pytest.mark.parametrize("sample", [jaxcone.sample_cone, jaxcone.vmf.sample])
def test_an_exported_sampler_runs_at_any_batch_size(sample):
    options = {"concentration": 2.0} if sample is jaxcone.vmf.sample else {}
    draw, (rows,) = (
        functools.partial(sample, angle=0.5, **options),
        jax.export.symbolic_shape("rows"),
    )
    spec = jax.ShapeDtypeStruct((rows, 6), np.float32)
    exported = jax.export.export(jax.jit(draw))(KEY, spec)
    axes = np.eye(6, dtype=np.float32)
    x = jax.export.deserialize(exported.serialize()).call(KEY, axes)
    assert jaxcone.contains(x, axes, 0.5).all()


def test_importing_and_tracing_start_no_backend_and_need_no_extra():
    program = """
import sys, jax
before = dict(jax.config.values)
import jaxcone
assert jax.config.values == before
assert not {"numpyro", "matplotlib"} & set(sys.modules)
assert jaxcone.tree.sample_cone and jaxcone.baselines.ks_statistic
key, axis = jax.eval_shape(jax.random.key, 0), jax.ShapeDtypeStruct((10007, 3), "float32")
jax.eval_shape(lambda key, axis: jaxcone.sample_cone(key, axis, 1.0), key, axis)
jax.eval_shape(lambda key: jaxcone.sample_cone(key, [1.0] * 40, 1.0, (10007,)), key)
jax.eval_shape(lambda key, axis: jaxcone.tree.sample_cone(key, [axis], 1.0), key, axis)
jax.eval_shape(lambda x: jaxcone.log_cone_fraction([3, 4, 5], x) + jaxcone.log_sphere_area(3), axis)
jax.config.update("jax_num_cpu_devices", 2)  # refused once a backend has started
"""
    subprocess.run([sys.executable, "-c", program], check=True, env=ON_CPU)
    sources = Path(jaxcone.__file__).parent.rglob("*.py")
    assert not any("jax._src" in path.read_text(encoding="utf-8") for path in sources)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(10007, 3), (10007, 40)])
def test_a_program_does_not_depend_on_the_host_that_traced_it(shape, monkeypatch):
    def program():
        jax.clear_caches()
        axis = jax.ShapeDtypeStruct(shape, np.float32)
        return str(jax.make_jaxpr(jaxcone.sample_cone)(KEY, axis, 1.0))

    def without_addresses(text):
        return re.sub(r"0x[0-9a-f]+", "", text)

    here = program()
    monkeypatch.setattr(os, "cpu_count", lambda: 6)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    monkeypatch.setattr(jax, "device_count", lambda: 8)
    assert without_addresses(program()) == without_addresses(here)


@pytest.mark.slow(but="dim 3", most=8)
@every_function
def test_valid_input_trips_no_debugger_without_jit(entry):
    with jax.disable_jit(), jax.debug_nans(True), jax.debug_infs(True):
        assert np.isfinite(entry(jax.tree.map(jnp.asarray, entry.arguments()))).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sample_cone", "sample_cone, dim 3", "log_cone_fraction"])
def test_nor_does_its_gradient(name):
    with jax.disable_jit(), jax.debug_nans(True), jax.debug_infs(True):
        _, gradient = with_gradient(CORE[name])(CORE[name].arguments(), KEY)
    assert all(np.isfinite(x).all() for x in gradient.values())
