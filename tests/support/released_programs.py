"""Whole programs that 0.2.0 ran and 0.3.0 did not. Each returns a list of arrays.

In `tests/project/release_0_2_0`, `inputs.npz` holds what that release was given, and `programs.npz`
what it returned. The inputs are stored because NumPy's functions round differently on other CPUs.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import P
from jax.sharding import AxisType
from platforms import four_devices

import jaxcone
from jaxcone import vmf

_INPUTS = Path(__file__).parents[1] / "project" / "release_0_2_0" / "inputs.npz"


def _vectors(*shape):
    with np.load(_INPUTS) as inputs:
        return inputs["x".join(map(str, shape))]


def data_parallel_classifier():
    def scores(x, axes):
        inside = jaxcone.contains(x, axes, 1.3)
        return [
            jaxcone.angle_between(x, axes),
            vmf.log_prob(x, axes, 5.0),
            jaxcone.log_prob(x, axes, 1.3),
            inside,
        ]

    with jax.set_mesh(four_devices(AxisType.Explicit)):
        x, axes = jax.device_put(_vectors(16, 32), P("d")), jnp.asarray(_vectors(32, 10).T)
        return jax.jit(jax.vmap(scores, (0, None)))(x, axes)


def data_parallel_fits():
    with jax.set_mesh(four_devices(AxisType.Explicit)):
        x, weights = jax.device_put(_vectors(4, 20, 32), P("d")), jnp.asarray(_vectors(3, 20) ** 2)
        return list(jax.jit(jax.vmap(vmf.fit, (0, None)))(x, weights))


def gradients_over_sharded_keys():
    """The bits are not promised, but every draw has length 1 and so a tangent across itself."""

    def probe(key, axis):
        x = jax.lax.stop_gradient(jaxcone.sample_cone(key, axis, 1.0))
        return jax.grad(lambda axis: (jaxcone.sample_cone(key, axis, 1.0) * x).sum())(axis), (
            x * x
        ).sum()

    with jax.set_mesh(four_devices(AxisType.Explicit)):
        keys = jax.device_put(jax.random.split(jax.random.key(0), 8), P("d"))
        return list(jax.jit(jax.vmap(probe, (0, None)))(keys, jnp.asarray(_vectors(8))))


def local_x64_under_vmap():
    @jax.jit
    def angle(x, y):
        with jax.enable_x64(True):
            return jaxcone.angle_between(x.astype("float64"), y.astype("float64")).astype("float32")

    return [jax.vmap(angle, (0, None))(_vectors(6, 64), _vectors(64, 5).T)]


PROGRAMS = [
    data_parallel_classifier,
    data_parallel_fits,
    gradients_over_sharded_keys,
    local_x64_under_vmap,
]
