"""An accelerator's layout is traced when it is lowered, under the caller's settings."""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from platforms import precision

import jaxcone
from jaxcone._layouts.tpu import Tpu
from jaxcone._math.primitives import defer

EVERY_BRANCH = UNOPTIMISED = True


def test_a_layout_is_traced_only_for_its_platform():
    gradient = jax.grad(lambda key, x: jaxcone.sample_rim(key, x, 1.0).sum(), 1)
    with mock.patch.object(Tpu, "dot", autospec=True, side_effect=Tpu.dot) as dot:
        traced = jax.jit(gradient).trace(jax.random.key(0), np.ones((3, 20), "f"))
        traced.lower(lowering_platforms=("cpu", "cuda"))
        assert not dot.called
        traced.lower(lowering_platforms=("tpu",))
        assert dot.called


def wave(inputs):
    return {"value": jnp.sin(inputs[0]) * inputs[1], "sign": inputs[0] > 0}


def test_it_has_the_values_and_derivatives_of_the_function_and_not_of_its_like(x64):
    def deferred(*inputs):
        return defer(wave, lambda x: wave((x[1], x[0])), inputs)["value"]

    x, y = np.array([0.3, -2.0]), np.array([1.5, 0.7])
    for function in (deferred, jax.jit(deferred), jax.vmap(deferred)):
        np.testing.assert_allclose(function(x, y), np.sin(x) * y, 1e-15)
        check_grads(function, (x, y), order=2)


@pytest.mark.skipif(jax.default_backend() == "tpu", reason="it has no float64")
def test_it_keeps_float64_when_lowered_outside_that_context():
    def third(x):
        return x + jnp.asarray(1 / 3)

    with precision(np.float64):
        traced = jax.jit(lambda: defer(third, third, jnp.zeros(()))).trace()
    assert "0.333333333333333" in traced.lower().as_text()
