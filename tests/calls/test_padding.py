"""Outside `jit`, batches of new sizes share a few programs, and nothing else shows it."""

import sys
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from platforms import four_devices
from workloads.catalogue import EVERYTHING

import jaxcone
from jaxcone import vmf
from jaxcone._calls import padding, run

UNOPTIMISED = True
KEY = jax.random.key(46)


@pytest.fixture
def batches(monkeypatch):
    """The batch shape of each program that is run."""
    found, real = [], run._run_jitted

    def record(program, *operands):
        found.append(program.batch_shape)
        return real(program, *operands)

    monkeypatch.setattr(run, "_run_jitted", record)
    return found


def vectors(*shape):
    return np.random.default_rng(0).normal(size=shape).astype("f")


@pytest.mark.slow(but=r"\[(sample_cone, dim 3|contains)\]", keep="rejection", most=10)
@pytest.mark.parametrize("entry", EVERYTHING.values(), ids=list(EVERYTHING))
def test_every_function_gives_the_same_rows_padded(entry, batches):
    arguments = entry.arguments()
    expected = entry(arguments, KEY)
    found = entry({name: jnp.asarray(x[:3]) for name, x in arguments.items()}, KEY)
    assert batches == [(4,), (64,)]
    np.testing.assert_allclose(np.float32(found), np.float32(expected[:3]), 1e-6, 1e-7)


@pytest.mark.slow(but="3]", most=None)
@pytest.mark.parametrize("dim", [3, 20])
def test_a_key_gives_the_same_draw_whichever_axes_are_padded(dim, batches):
    def draw(shape):
        return jaxcone.sample_cone(KEY, vectors(shape[-1], dim), 1.0, shape)

    expected = draw((5, 7))
    padding.forget()
    jax.eval_shape(lambda: draw((5, 7)))  # A traced call is no function's first shape.
    draw((2, 2))
    # XLA chooses the order of a row's sum by the size of the whole array.
    np.testing.assert_allclose(draw((5, 7)), expected, 0, 2 * 2.0**-23)
    assert batches[-1] == (64, 64)


@pytest.mark.slow
def test_a_fit_gives_its_padding_no_weight_and_a_sweep_pads_its_dimensions():
    x, weights = 1 + vectors(9, 4), abs(vectors(3, 9))
    for given in ((x,), (x, weights), (jnp.stack([x, -x]),)):
        expected = jax.jit(vmf.fit)(*given)
        vmf.fit(given[0][..., :2, :], *(w[:2, :2] for w in given[1:]))
        with mock.patch.object(padding, "pad", wraps=padding.pad) as pad:
            for found, exact in zip(vmf.fit(*given), expected, strict=True):
                np.testing.assert_allclose(found, exact, 2e-6)
        assert pad.call_args.args[1][-1] == 64
    expected = jaxcone.cone_fraction([2, 3, 9], 1.0)
    np.testing.assert_array_equal(jaxcone.cone_fraction([2, 3], 1.0), expected[:2])


@pytest.mark.parametrize("on_cpu", [True, False], ids=["by NumPy", "as on an accelerator"])
def test_an_error_names_its_own_row(on_cpu, batches, monkeypatch):
    monkeypatch.setattr(padding, "_is_on_cpu", lambda _: on_cpu)
    jaxcone.angle_from_cosine(jnp.zeros((2, 2)))
    with pytest.raises(ValueError, match=r"got 7 at index \[2, 4\]"):
        jaxcone.angle_from_cosine(jnp.zeros((3, 5)).at[2, 4].set(7))
    assert batches[-1] == (64, 64)
    cosines = jnp.linspace(-1, 1, 15).reshape(3, 5)
    with jax.transfer_guard("disallow"):
        angles = jaxcone.angle_from_cosine(cosines)
    np.testing.assert_allclose(angles, np.arccos(np.float64(cosines)), 1e-6)


def test_results_stay_where_they_were_and_sharded_ones_are_not_padded(batches):
    mesh = four_devices(jax.sharding.AxisType.Auto)
    rows = jax.NamedSharding(mesh, jax.P("d"))
    jaxcone.angle_from_cosine(jnp.zeros(2))
    assert not jaxcone.angle_from_cosine(jnp.zeros(8)).committed
    for place in (mesh.devices[2], rows):
        cosines = jax.device_put(np.zeros(8, "f"), place)
        assert jaxcone.angle_from_cosine(cosines).sharding == cosines.sharding
    assert batches == [(2,), (64,), (64,), (8,)]
    for count in (4, 8):
        assert jaxcone.sample_sphere(KEY, 2, count, out_sharding=rows).sharding.spec[0] == "d"


def test_a_large_or_frequent_shape_gets_its_own_program_while_there_is_room(batches, monkeypatch):
    monkeypatch.setattr(padding, "_MOST_EXACT", 2)
    monkeypatch.setattr(padding, "_LARGE", 1000)
    for size in [2, *[5] * 40, 1001, 1001, 1003, *[6] * 40]:
        jaxcone.angle_from_cosine(np.zeros(size, "f"))
    assert [size for (size,) in batches] == [2, *[64] * 32, *[5] * 8, 1001, 1001, 1024, *[64] * 40]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it counts Linux's memory maps")
def test_a_new_number_of_rows_keeps_fewer_memory_maps_than_eager_jax_does():
    x, axes = vectors(256, 20), jnp.asarray(vectors(10, 20))

    def maps_after(sizes):
        for size in sizes:
            vmf.log_prob(jax.device_put(x[:size, None]), axes, 5.0).block_until_ready()
        return len(Path("/proc/self/maps").read_text().splitlines())

    before = maps_after([100, 101])
    assert maps_after(range(102, 142)) - before < 10 * 40
