"""Real PyTorch tensors, Equinox modules and Flax state. CI runs this with those installed."""

import functools
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from examples import ROOT, code_blocks, run_alone
from flax import nnx

import jaxcone
from jaxcone._calls import foreign

pytestmark = pytest.mark.usefixtures("default_promotion")
KEY = jax.random.key(14)
VIEWS = {
    "whole": lambda x: x[:4, :4].contiguous(),
    "transposed": lambda x: x[:4, :4].contiguous().T,
    "strided": lambda x: x[::2, 1::2],
    "expanded": lambda x: x[:1, :4].expand(4, 4),
}


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("name", ["float32", "bfloat16", "float16"])
def test_tensors_are_read_as_they_are(name, view):
    axes = VIEWS[view](torch.linspace(-1, 2, 64).reshape(8, 8).to(getattr(torch, name)))
    expected = jaxcone.sample_cone(KEY, jnp.asarray(axes.float().numpy(), name), 0.5)
    x = jaxcone.sample_cone(KEY, axes, torch.tensor(0.5, dtype=axes.dtype))
    assert x.dtype == name
    np.testing.assert_array_equal(x, expected)


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("name", ["bfloat16", "float8_e4m3fn"])
def test_a_tensor_that_numpy_cannot_import_needs_no_back_end_for_the_cpu(name, view, monkeypatch):
    def refuse(_):
        raise RuntimeError("Unknown backend cpu")

    monkeypatch.setattr(foreign.jnp, "from_dlpack", refuse)
    tensor = VIEWS[view](torch.linspace(-1, 2, 64).reshape(8, 8).to(getattr(torch, name)))
    for own in (tensor, tensor[0, 0]):
        taken = foreign.import_array("axis", own)
        assert taken.dtype == name
        np.testing.assert_array_equal(np.float32(taken), own.float().numpy())


@pytest.mark.parametrize("view", VIEWS)
def test_a_view_reaches_jax_in_row_major_order(view):
    assert foreign._contiguous(VIEWS[view](torch.ones(8, 8))).stride() == (4, 1)


def test_a_lazily_negated_tensor_keeps_its_sign():
    axis = torch.tensor([3j, 4j]).conj().imag
    np.testing.assert_allclose(jaxcone.sample_rim(KEY, axis, 0.0), [-0.6, -0.8], atol=1e-6)


@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: [x], list])
def test_a_tensor_that_requires_a_gradient_is_refused(wrap):
    with pytest.raises(TypeError, match=r"sample_cone: `axis` requires a gradient.*detach"):
        jaxcone.sample_cone(KEY, wrap(torch.ones(3, requires_grad=True)), 1.0)


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_a_parameter_is_taken_where_no_gradient_is_wanted(mode):
    axis = torch.nn.Parameter(torch.tensor([3.0, 4.0]))
    with mode():
        np.testing.assert_allclose(jaxcone.sample_rim(KEY, axis, 0.0), [0.6, 0.8], atol=1e-6)


# PyTorch's own forward mode calls a function that PyTorch has deprecated.
@pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")
def test_a_dual_tensor_is_refused_and_its_primal_is_not():
    forward = torch.autograd.forward_ad
    with forward.dual_level():
        dual = forward.make_dual(torch.ones(3), torch.ones(3))
        for mode in (torch.enable_grad, torch.no_grad):
            with mode(), pytest.raises(TypeError, match=r"sample_cone: `axis` is a dual tensor"):
                jaxcone.sample_cone(KEY, dual, 1.0)
        assert jaxcone.sample_cone(KEY, forward.unpack_dual(dual).primal, 1.0).shape == (3,)


def test_the_recipes_run_and_backpropagate_rightly(monkeypatch):
    # NumPy stands in for CuPy, whose functions in the recipe have the same names.
    monkeypatch.setitem(sys.modules, "cupy", np)
    trip, names = map(run_alone, code_blocks(ROOT / "docs/interop.md"))
    assert (trip["rays"].shape, trip["x"].dtype) == ((1000, 3), torch.bfloat16)
    assert names["angle"].grad < 0  # A wider cone has a lower concentration.


X, Y = np.random.default_rng(0).normal(size=(2, 5, 4))
BRIDGED = {
    "a draw": (functools.partial(jaxcone.sample_cone, KEY), X[0], 0.7),
    "a map": (jaxcone.slerp, X, Y, 0.3),
    "a score": (jaxcone.vmf.log_prob, X, Y[0], 3.0),
    "two results": (jaxcone.vmf.fit, X + 1),
    "a number": (functools.partial(jaxcone.vmf.mean_cosine, 8), 3.0),
}


@pytest.mark.parametrize("name", BRIDGED)
def test_the_bridge_passes_pytorchs_check_of_gradients_and_refuses_second_ones(name, x64):
    function, *arguments = BRIDGED[name]
    with jax.enable_x64(False):
        in_jax = run_alone(code_blocks(ROOT / "docs/interop.md")[1])["InJax"]
    bridged = functools.partial(in_jax.apply, function)
    tensors = [torch.tensor(x, dtype=torch.float64, requires_grad=True) for x in arguments]
    assert torch.autograd.gradcheck(bridged, tensors)
    loss = sum(x.exp().sum() for x in jax.tree.leaves(bridged(*tensors)))
    (gradient,) = torch.autograd.grad(loss, tensors[0], create_graph=True)
    with pytest.raises(RuntimeError, match="differentiate twice"):
        gradient.sum().backward()


def test_the_advice_for_equinox_works():
    model = eqx.nn.MLP(2, 2, 3, 1, key=KEY)
    with pytest.raises(TypeError, match=r"eqx\.filter"):
        jaxcone.tree.sample_rim(KEY, model, 1.0)
    axis = eqx.filter(model, eqx.is_inexact_array)
    step = jaxcone.tree.sample_rim(KEY, axis, 1.0)
    assert jaxcone.tree.angle_between(step, axis) == pytest.approx(1, abs=1e-5)


def test_the_advice_for_flax_works():
    rngs = nnx.Rngs(0)
    model = nnx.Sequential(nnx.Linear(2, 3, rngs=rngs), nnx.Dropout(0.5, rngs=rngs))
    with pytest.raises(TypeError, match=r"nnx\.Param"):
        jaxcone.tree.sample_rim(KEY, nnx.state(model), 1.0)
    axis = nnx.state(model, nnx.Param)
    with pytest.raises(TypeError, match=r"`key`.*rngs\(\)"):
        jaxcone.tree.sample_rim(rngs, axis, 1.0)
    step = jaxcone.tree.sample_rim(rngs(), axis, 1.0)
    assert jaxcone.tree.angle_between(step, axis) == pytest.approx(1, abs=1e-5)
