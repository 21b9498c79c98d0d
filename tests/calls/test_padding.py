"""Outside `jit`, batches share a few programs, which their arguments alone choose."""

import functools
import gc
import math
import sys
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from platforms import four_devices
from workloads.catalogue import EVERYTHING, TREES

import jaxcone
from jaxcone import vmf
from jaxcone._calls import check, padding, program, run
from jaxcone._math import traces

UNOPTIMISED = True
KEY = jax.random.key(46)


@pytest.fixture
def launches(monkeypatch):
    """Each program that is run, with the shapes of its arguments."""
    found, real = [], run._launch

    def record(program, is_eager, *operands):
        found.append((program, jax.tree.map(np.shape, operands)))
        return real(program, is_eager, *operands)

    monkeypatch.setattr(run, "_launch", record)
    return found


def batches(launches):
    return [program.batch_shape for program, _ in launches]


def vectors(*shape):
    return np.random.default_rng(0).normal(size=shape).astype("f")


def with_rows(entry, count):
    arguments = entry.arguments().items()
    return {name: jnp.asarray(np.resize(x, (count, *x.shape[1:]))) for name, x in arguments}


@pytest.mark.slow(but=r"\[(sample_cone, dim 3|contains)\]", keep="rejection", most=10)
@pytest.mark.parametrize("entry", EVERYTHING.values(), ids=list(EVERYTHING))
def test_every_function_gives_the_same_rows_padded(entry, launches):
    arguments = with_rows(entry, 3)
    expected, found = jax.jit(entry.__call__)(arguments, KEY), entry(arguments, KEY)
    assert launches[0][1] != launches[1][1]
    np.testing.assert_allclose(np.float32(found), np.float32(expected), 1e-6, 1e-7)


@pytest.mark.any_jax
@pytest.mark.parametrize("entry", (EVERYTHING | TREES).values(), ids=list(EVERYTHING | TREES))
def test_no_earlier_call_changes_the_program_of_any_function(entry, launches, monkeypatch):
    class LaunchedError(Exception):
        """The program has been chosen, and need not be compiled."""

    def launch(count):
        with pytest.raises(LaunchedError):
            entry(arguments[count], KEY)
        return launches[-1]

    arguments = {count: with_rows(entry, count) for count in (37, 5, 100)}
    for name in ("_eager", "_shared"):
        monkeypatch.setattr(run, name, mock.Mock(side_effect=LaunchedError))
    first = launch(37)
    for count in (5, 100):
        launch(count)
    assert [launch(37) for _ in range(34)] == [first] * 34


@pytest.mark.slow(keep=".")
def test_the_same_arguments_give_the_same_bits_whatever_came_before():
    def results(rows):
        axes = jnp.asarray(vectors(rows, 96))
        return jaxcone.sample_cone(KEY, axes, jnp.linspace(0.1, 3, rows)), vmf.fit(axes)

    first = results(37)
    results(64)
    for turn in range(36):
        if turn == 34:
            run._eager.cache_clear()
        jax.tree.map(np.testing.assert_array_equal, results(37), first)


SIZES = st.lists(st.integers(1, 40) | st.integers(1, 10**5), min_size=1, max_size=4).map(tuple)


@pytest.mark.any_jax
@given(SIZES, st.integers(1, 5000), st.booleans())
def test_padded_sizes_are_never_smaller_and_at_most_double_a_call(sizes, dim, returns_vectors):
    rows = math.prod(sizes)
    padded = padding.rounder_sizes(sizes, rows * dim, rows * (dim if returns_vectors else 1))
    assert all(new >= old and (old > 1 or new == 1) for new, old in zip(padded, sizes, strict=True))
    is_tiny = math.prod(padded) <= 16 and math.prod(padded) * dim <= 2**15
    assert math.prod(padded) < 2 * rows or is_tiny


@pytest.mark.any_jax
@given(st.integers(2, 5000), st.integers(1, 32), st.integers(4, 17))
def test_padded_sizes_are_few_and_a_power_of_two_has_none(dim, axes, doublings):
    def padded(*sizes):
        return padding.rounder_sizes(sizes, sizes[0] * dim, math.prod(sizes))

    top = 2 ** (doublings + 1)
    octave = np.unique(np.linspace(top // 2 + 1, top, 200, dtype=int)).tolist()
    assert len({padded(size) for size in octave}) <= 5
    assert len({padded(size, axes) for size in octave if size > axes}) <= 5
    assert len({padded(size, size) for size in octave}) <= 9
    assert (padded(top), padded(top, top)) == ((top,), (top, top))


@pytest.mark.any_jax
def test_a_grid_is_padded_only_along_its_long_axes_and_a_large_draw_not_at_all():
    def sizes(returns_vectors=False, **arguments):
        return padding.choose_sizes(check.check("test", **arguments), returns_vectors)

    assert sizes(angle=np.ones((5, 5, 5))) == (6, 6, 6)
    assert sizes(angle=np.ones((3, 3, 300))) == (3, 3, 512)
    assert sizes(angle=np.ones(2**18 + 1)) is None
    assert sizes(x=np.ones((67_000, 48)), returns_vectors=True) is None
    assert sizes(x=np.ones((67_000, 48))) == (77_936,)


@pytest.mark.slow(but="3]", most=None)
@pytest.mark.parametrize("dim", [3, 20])
def test_a_key_gives_the_same_draw_whichever_axes_are_padded(dim, launches):
    draw = functools.partial(jaxcone.sample_cone, KEY, vectors(37, dim), 1.0, (35, 2, 37))
    # XLA chooses the order of a row's sum by the size of the whole array.
    np.testing.assert_allclose(draw(), jax.jit(draw)(), 0, 2 * 2.0**-23)
    assert batches(launches) == [(46, 2, 46), (35, 2, 37)]


@pytest.mark.slow
def test_a_fit_gives_its_padding_no_weight_and_a_sweep_pads_its_dimensions(launches):
    x, weights = 1 + vectors(9, 4), abs(vectors(3, 9))
    for arguments in ((x,), (x, weights), (jnp.stack([x, -x]),)):
        for exact, found in zip(jax.jit(vmf.fit)(*arguments), vmf.fit(*arguments), strict=True):
            np.testing.assert_allclose(found, exact, 2e-6)
        assert launches[-1][1][-1][0][-2] == 16
    expected = [1 / np.pi, (1 - np.cos(1)) / 2]
    np.testing.assert_allclose(jaxcone.cone_fraction([2, 3], 1.0), expected, 1e-6)
    assert batches(launches)[-1] == (16,)


both_ways = pytest.mark.parametrize(
    "on_cpu", [True, False], ids=["by NumPy", "as on an accelerator"]
)


@both_ways
def test_an_error_names_its_own_row(on_cpu, launches, monkeypatch):
    monkeypatch.setattr(padding, "_is_on_cpu", lambda _: on_cpu)
    with pytest.raises(ValueError, match=r"got 7 at index \[32, 34\]"):
        jaxcone.angle_from_cosine(jnp.zeros((33, 35)).at[32, 34].set(7))
    assert batches(launches) == [(46, 46)]
    cosines = jnp.linspace(-1, 1, 33 * 35).reshape(33, 35)
    with jax.transfer_guard("disallow"):
        angles = jaxcone.angle_from_cosine(cosines)
    np.testing.assert_allclose(angles, np.arccos(np.float64(cosines)), 1e-6)


@pytest.mark.slow(but="NumPy", most=None)
@both_ways
def test_a_padded_fit_and_draw_need_no_transfer_on_any_device(on_cpu, monkeypatch):
    monkeypatch.setattr(padding, "_is_on_cpu", lambda _: on_cpu)
    device = jax.devices("cpu")[2]
    x, key, angle = jax.device_put((1 + vectors(9, 3), KEY, np.float32(0.5)), device)
    with jax.transfer_guard("disallow"):
        axis, drawn = vmf.fit(x)[0], jaxcone.sample_rim(key, x, angle)
    assert axis.devices() == drawn.devices() == {device}
    mean = (x / np.linalg.norm(x, axis=-1, keepdims=True)).mean(0)
    np.testing.assert_allclose(axis, mean / np.linalg.norm(mean), 1e-5)


def test_results_stay_where_they_were_and_sharded_ones_are_not_padded(launches):
    mesh = four_devices(jax.sharding.AxisType.Auto)
    rows = jax.NamedSharding(mesh, jax.P("d"))
    assert not jaxcone.angle_from_cosine(jnp.zeros(8)).committed
    for place in (mesh.devices[2], rows):
        cosines = jax.device_put(np.zeros(8, "f"), place)
        assert jaxcone.angle_from_cosine(cosines).sharding == cosines.sharding
    assert batches(launches) == [(16,), (16,), (8,)]
    assert jaxcone.sample_sphere(KEY, 2, 4, out_sharding=rows).sharding.spec[0] == "d"


def test_transformed_calls_share_one_trace_and_are_not_padded(monkeypatch):
    monkeypatch.setattr(program, "_classify", traced := mock.Mock(wraps=program._classify))
    for transform in (jax.jit, jax.jit, jax.grad):
        transform(lambda x: jaxcone.angle_from_cosine_distance(x).sum())(jnp.ones(11))
    assert [call.args[0].batch_shape for call in traced.call_args_list] == [(11,)]


def memory_maps():
    gc.collect()
    return len(Path("/proc/self/maps").read_text().splitlines())


on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it counts Linux's memory maps")


@pytest.mark.slow
@on_linux
def test_a_new_number_of_rows_keeps_fewer_memory_maps_than_eager_jax_does():
    x, axes = vectors(256, 20), jnp.asarray(vectors(10, 20))

    def maps_after(sizes):
        for size in sizes:
            vmf.log_prob(jax.device_put(x[:size, None]), axes, 5.0).block_until_ready()
        return memory_maps()

    before = maps_after([100, 101])
    assert maps_after(range(102, 142)) - before < 10 * 40


@on_linux
def test_a_sweep_that_outlasts_the_cache_frees_the_maps_of_its_programs(monkeypatch):
    def maps_after(dims):
        for dim in dims:
            jaxcone.angle_between(*vectors(2, dim)).block_until_ready()
        return memory_maps()

    def growth(most_programs):
        monkeypatch.setattr(run, "_eager", functools.lru_cache(most_programs)(compile_anew))
        full = maps_after(range(50, 53))
        return maps_after(range(53, 59)) - full

    assert run._eager.cache_info().maxsize * 400 < 65_530 / 2
    compile_anew = run._eager.__wrapped__
    bounded, unbounded = growth(2), growth(None)
    assert unbounded > 100
    assert bounded < unbounded / 4


def test_a_sweep_forgets_the_traces_of_its_formulas(monkeypatch):
    monkeypatch.setattr(run, "_MOST_EAGER_PROGRAMS", 2)
    traced = []
    formula = traces.traced_once(lambda x: traced.append(x.shape) or x)
    for dims in ([], [], [1051, 1052]):
        for dim in dims:
            jaxcone.cone_fraction(dim, 1.0)
        jax.eval_shape(lambda x: formula(x), 1.0)
    assert len(traced) == 2


@pytest.mark.any_jax
def test_an_argument_with_no_kind_says_what_to_add():
    with pytest.raises(LookupError, match=r"new_function: .*`radius`.*KIND_BY_NAME in .*kinds\.py"):
        check.check("new_function", radius=1.0)
