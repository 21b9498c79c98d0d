"""Real CUDA arrays of PyTorch and CuPy, in and out. `bench/device.py` runs this.

Without a GPU, PyTorch's tensors on the CPU stand in, and the tests that need a stream are skipped.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from examples import ROOT, code_blocks, run_alone

import jaxcone
from jaxcone.numpyro import UniformCone

pytestmark = pytest.mark.usefixtures("default_promotion")
HAS_GPU = jax.default_backend() == "gpu"
needs_gpu = pytest.mark.skipif(not HAS_GPU, reason="CUDA's streams need a GPU")
KEY = jax.random.key(15)
SIDE = 2048  # An array of this side takes long enough to read that a race would show.
VIEWS = {
    "whole": lambda x: x,
    "transposed": lambda x: x.T,
    "strided": lambda x: x[::2, 1::2],
    "misaligned": lambda x: x.reshape(-1)[1:17].reshape(4, 4),
}


class Torch:
    def __init__(self):
        self.xp = pytest.importorskip("torch", reason="PyTorch is not installed")
        if jax.default_backend() != "cpu" and not self.xp.cuda.is_available():
            pytest.skip("PyTorch cannot use this device")
        self.device = "cuda" if HAS_GPU else "cpu"

    def put(self, values):
        as_bytes = self.xp.tensor(values.view(np.uint8), device=self.device)
        return as_bytes.view(getattr(self.xp, values.dtype.name))

    def get(self, tensor):
        return tensor.double().numpy(force=True)

    def side_stream(self):
        self.xp.cuda.synchronize()
        return self.xp.cuda.stream(self.xp.cuda.Stream())


class CuPy:
    def __init__(self):
        self.xp = pytest.importorskip("cupy", reason="CuPy is not installed")
        if not HAS_GPU:
            pytest.skip("CuPy needs a GPU")

    def put(self, values):
        return self.xp.asarray(values)

    def get(self, array):
        return np.float64(array.get())

    def side_stream(self):
        self.xp.cuda.Device().synchronize()
        return self.xp.cuda.Stream(non_blocking=True)


@pytest.fixture(params=[Torch, CuPy])
def library(request):
    return request.param()


def axes(side, dtype="float32"):
    return np.random.default_rng(side).normal(size=(side, side)).astype(jnp.dtype(dtype))


def draw(axis, key=KEY):
    return jaxcone.sample_cone(key, axis, 0.5)


def draw_unchecked(axis):
    """NumPyro's distributions can skip the check of values, which would wait for the device."""
    return UniformCone(axis, 0.5, validate_args=False).sample(KEY)


def assert_drawn_about(values, x):
    np.testing.assert_allclose(np.float64(x), np.float64(draw(values)), rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", ["float32", "float64", "bfloat16"])
def test_views_go_in_and_draws_come_out(library, name):
    values = axes(8, name)
    for view in VIEWS.values():
        x = draw(view(library.put(values)))
        assert x.devices() == {jax.devices()[0]}
        assert x.dtype == jax.dtypes.canonicalize_dtype(values.dtype)
        assert_drawn_about(view(values), library.get(library.xp.from_dlpack(x)))


def test_float64_stays_whole_with_x64(library, x64):
    values = axes(8, "float64")
    x = library.get(library.xp.from_dlpack(draw(library.put(values))))
    np.testing.assert_allclose(x, draw(values), rtol=0, atol=1e-14)


@pytest.mark.parametrize("name", ["float32", "float64"])
@pytest.mark.parametrize("frees", [False, True], ids=["overwrites", "frees"])
def test_an_owner_may_reuse_its_memory_at_once(library, frees, name):
    values = axes(SIDE, name)
    # The first turn of each call compiles, which leaves no race to lose.
    for call in [draw, draw_unchecked] * 3:
        owned, other = library.put(values), library.put(-values)
        x = call(owned)
        if frees:
            owned = None
        else:
            owned[...] = other
        # The library's pool hands out the memory that it has just got back.
        reusers = [other + 1 for _ in range(4)]
        assert_drawn_about(values, x)
        del reusers


def test_a_key_may_be_overwritten_at_once(library):
    words = library.put(np.asarray(jax.random.key_data(KEY)))
    x = draw(axes(8), words)
    words.view(library.xp.int32)[...] = 0
    assert_drawn_about(axes(8), x)


@needs_gpu
def test_an_array_is_read_after_a_side_stream_has_written_it(library):
    values = axes(SIDE)
    source, owned = library.put(values), library.put(-values)
    draw(owned).block_until_ready()  # Compiling must not give the stream time to end.
    with library.side_stream():
        for _ in range(200):
            source @ source
        owned[...] = source
        x = draw(owned)
    assert_drawn_about(values, x)


@needs_gpu
def test_a_side_stream_reads_a_draw_after_jax_has_written_it(library):
    @jax.jit
    def slowly(axis):
        return jax.lax.fori_loop(0, 200, lambda _, x: draw(x), axis)

    for values in (-axes(SIDE), axes(SIDE)):  # The first turn compiles, in both libraries.
        with library.side_stream():
            x = slowly(values)
            found = library.get(library.xp.from_dlpack(x) * 1)
        np.testing.assert_array_equal(found, np.float64(x))


def test_the_manuals_round_trip():
    CuPy(), Torch()
    names = run_alone(code_blocks(ROOT / "docs/interop.md")[0])
    assert names["x"].is_cuda
    assert jaxcone.contains(names["rays"], np.ones(3), 0.1).all()


def test_the_manuals_backpropagation_gives_jaxs_gradients():
    torch = Torch()
    names = run_alone(code_blocks(ROOT / "docs/interop.md")[1])
    assert names["axis"].grad.device.type == torch.device
    cone, weights = (axes(SIDE).T, np.linspace(0.1, 3, SIDE, dtype="f")), axes(SIDE)
    expected = jax.vjp(lambda *x: jaxcone.sample_cone(KEY, *x), *cone)[1](weights)
    tensors = [torch.put(axes(SIDE)).T.requires_grad_(), torch.put(cone[1]).requires_grad_()]
    x = names["InJax"].apply(lambda *x: jaxcone.sample_cone(KEY, *x), *tensors)
    x.backward(torch.put(weights))
    for tensor, gradient in zip(tensors, expected, strict=True):
        np.testing.assert_allclose(torch.get(tensor.grad), gradient, rtol=1e-5, atol=1e-5)
