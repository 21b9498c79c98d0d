"""What a call on an accelerator must not do: wait twice, move data unasked, or keep too much."""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh
from workloads.catalogue import EVERYTHING

import jaxcone
from jaxcone._calls import run

EVERY_BRANCH = UNOPTIMISED = True
KEY = jax.random.key(21)
every_function = pytest.mark.parametrize("entry", EVERYTHING.values(), ids=list(EVERYTHING))


@pytest.fixture
def waits():
    with (
        mock.patch.object(run, "_is_true", wraps=run._is_true) as flags,
        mock.patch.object(jax, "device_get", wraps=jax.device_get) as fetches,
    ):
        yield lambda: (flags.call_count, fetches.call_count)


@pytest.mark.slow(but="contains|dim 3", most=10)
@every_function
def test_values_on_the_device_are_checked_there_with_one_wait(entry, waits):
    arguments = jax.device_put(entry.arguments())
    with jax.transfer_guard("disallow"):
        entry.function(*[KEY] * entry.random, **arguments, **entry.static)
    assert waits() == (1, 0)
    for name in arguments:
        for bad in entry.invalid(name):
            spoiled = entry.arguments()
            spoiled[name][1] = bad
            with pytest.raises(ValueError, match=f"{entry.name}: `{name}`") as on_host:
                entry(spoiled)
            with pytest.raises(ValueError, match=entry.name) as on_device:
                entry(jax.device_put(spoiled))
            assert str(on_device.value) == str(on_host.value)


def test_defaults_and_pytrees_move_nothing_and_wait_once(waits):
    axis, angle = jnp.ones(5), jnp.float32(1)
    with jax.transfer_guard("disallow"):
        jaxcone.tree.sample_cone(KEY, [axis] * 4, angle)
        assert waits() == (1, 0)
        jaxcone.vmf.angle_cdf(angle, 5, angle)
        jaxcone.log_cone_fraction([3, 4], angle)
        jaxcone.log_sphere_area(3)
    with pytest.raises(ValueError, match="`axis` must be finite and not zero"):
        jaxcone.tree.sample_cone(KEY, [0 * axis] * 4, angle)


def test_a_short_row_stays_on_the_device(waits):
    axes = jnp.array([[1e-30, 0, 0], [0, 2, 0]])
    np.testing.assert_allclose(jaxcone.sample_rim(KEY, axes, 0.0), np.eye(2, 3), atol=1e-7)
    assert waits() == (1, 0)
    subnormal = jax.device_put(np.float32([1e-40, 0, 0]), jax.devices()[-1])
    x = jaxcone.sample_rim(KEY, subnormal, 0.0)
    np.testing.assert_allclose(x, [1, 0, 0], atol=1e-7)
    assert x.devices() == subnormal.devices()


def test_an_error_comes_before_a_debuggers():
    with jax.debug_nans(True), pytest.raises(ValueError, match="`axis`"):
        jaxcone.sample_rim(KEY, jnp.zeros(3), 1.0)


@pytest.mark.slow
def test_shard_map_outside_jit_closes_over_a_long_axis():
    axis, spec = jnp.ones(70_000), jax.P("d")
    mapped = jax.shard_map(
        lambda x: jaxcone.angle_between(x, axis),
        mesh=Mesh(jax.devices()[:1], ("d",)),
        in_specs=spec,
        out_specs=spec,
    )
    np.testing.assert_allclose(mapped(-axis[None]), [np.pi])


@pytest.mark.slow(but="3-sample_cone")
@pytest.mark.parametrize("sample", [jaxcone.sample_cone, jaxcone.vmf.sample])
@pytest.mark.parametrize("dim", [2, 3, 4, 16, 768])
def test_a_gradient_keeps_at_most_four_times_the_draw(dim, sample):
    def scanned(keys, axes, numbers):
        return jax.lax.scan(lambda x, key: (sample(key, x, numbers), None), axes, keys)[0]

    axes, numbers = (jax.ShapeDtypeStruct(shape, np.float32) for shape in ((5000, dim), (5000,)))
    for draw, keys in ((sample, KEY), (scanned, jax.random.split(KEY, 8))):
        kept = jax.eval_shape(
            lambda *x, d=draw, k=keys: jax.vjp(lambda *x: d(k, *x), *x)[1], axes, numbers
        )
        size = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(kept))
        assert size <= 4 * keys.size * 4 * axes.size
