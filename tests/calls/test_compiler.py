"""Two habits of JAX and XLA that nothing promises. Without them jaxcone is right, but slow."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import P
from jax.sharding import AxisType, NamedSharding

from jaxcone._layouts.tuning import stored
from jaxcone._math.primitives import call_broadcasting_no_grad


def devices_seen(x):
    def count(x, devices):
        return [jnp.full_like(x, devices)]

    return call_broadcasting_no_grad(count, lambda x: [x], x)[0]


@pytest.mark.parametrize("axis_type", [AxisType.Auto, AxisType.Explicit], ids=str)
def test_lowering_sees_the_devices_that_shard_map_has_left(axis_type):
    mesh = jax.make_mesh((2, 2), ("a", "b"), (axis_type,) * 2, devices=jax.devices("cpu"))
    x = np.zeros(4, "f")
    assert jax.jit(devices_seen)(x).tolist() == [1] * 4
    x = jax.device_put(x, NamedSharding(mesh, P("a")))
    assert jax.jit(devices_seen)(x).tolist() == [4] * 4
    for manual, left in (({"a"}, 2), ({"a", "b"}, 1)):
        mapped = jax.shard_map(
            devices_seen, mesh=mesh, in_specs=P("a"), out_specs=P("a"), axis_names=manual
        )
        assert jax.jit(mapped)(x).tolist() == [left] * 4


@pytest.mark.parametrize(("store", "is_fused"), [(stored, False), (lambda f: f(), True)])
def test_xla_fuses_nothing_that_is_stored_into_its_reader(store, is_fused):
    def program(x):
        return jnp.floor(store(lambda: x * x))

    with jax.default_device("cpu"):
        text = jax.jit(program).lower(np.ones(1000, "f")).compile().as_text()
    computations = re.findall(r"(?ms)^\S[^\n]*\{$.*?^\}", text)
    (reader,) = [x for x in computations if " floor(" in x]
    assert (" multiply(" in reader) == is_fused
