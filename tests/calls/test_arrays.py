"""Arrays of every make. Real PyTorch tensors are in `extras/with_torch.py`."""

from decimal import Decimal
from fractions import Fraction

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pandas as pd
import pytest
import reference
from catalogue import EVERYTHING
from sklearn.datasets import load_digits

import jaxcone
from jaxcone._calls import foreign

UNOPTIMISED = True
KEY = jax.random.key(13)
AXIS = np.float32([1, -2, 4])


class OnlyDLPack:
    def __init__(self, array):
        self._array = array

    def __dlpack__(self, **options):
        return self._array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._array.__dlpack_device__()


def draw(axis, **options):
    return jaxcone.sample_rim(KEY, axis, 1.0, **options)


@pytest.mark.parametrize(
    "axis",
    [
        AXIS.astype(">f4"),
        AXIS.astype(">f8"),
        AXIS.astype(">i2"),
        AXIS.astype(np.longdouble),
        AXIS.astype(jnp.float8_e4m3fn),
        jnp.asarray(AXIS, jnp.float8_e5m2),
        np.array([Decimal(1), Fraction(-2), 4.0], object),
        [10**30, -2 * 10**30, 4 * 10**30],
        np.ma.masked_equal(AXIS, -9999),
        pd.array([1, -2, 4], "Int64"),
        pd.DataFrame([[1, -2.0, 4]]).convert_dtypes(),
        OnlyDLPack(np.repeat(AXIS, 2)[::2]),
        OnlyDLPack(np.float64(AXIS) * 1e-300),
        [OnlyDLPack(AXIS)],
    ],
    ids=lambda axis: str(getattr(axis, "dtype", type(axis).__name__)),
)
def test_any_real_array_will_do(axis):
    x = draw(axis)
    assert x.dtype == np.float32
    np.testing.assert_allclose(x.ravel(), draw(AXIS), atol=1e-6)


@pytest.mark.parametrize(
    ("axis", "words"),
    [
        (np.ma.masked_equal([1.0, -9999, 2], -9999), "masked"),
        ([np.ma.masked_equal([1.0, -9999, 2], -9999)], "masked"),
        ([1.0, np.ma.masked, 2.0], "masked"),
        (pd.array([1, None, 2], "Int64"), "missing|NaN"),
        (np.array([1, "2", 3], object), "real number"),
        (np.array([1, 2, 3], "m8[s]"), "real number"),
    ],
)
def test_missing_and_unreal_entries_are_refused(axis, words):
    with pytest.raises((TypeError, ValueError), match=f"sample_rim: `axis`.*({words})"):
        draw(axis)


def test_dim_may_be_a_whole_float_but_not_symbolic():
    assert draw(AXIS, dim=3.0).shape == (3,)
    assert jaxcone.log_sphere_area(1e6) == jaxcone.log_sphere_area(10**6)
    spec = jax.ShapeDtypeStruct(jax.export.symbolic_shape("n"), np.float32)
    for function in (
        draw,
        lambda x: jaxcone.cone_fraction(x.shape[0], 1.0),
        lambda x: jaxcone.tree.sample_rim(KEY, [x], 1.0),
    ):
        with pytest.raises(TypeError, match="symbolic dimension"):
            jax.export.export(jax.jit(function))(spec)


@pytest.mark.parametrize("entry", EVERYTHING.values(), ids=list(EVERYTHING))
def test_every_argument_takes_dlpack(entry, monkeypatch):
    monkeypatch.setattr("jaxcone._calls.run._run", lambda plan, key, *arrays: arrays)
    arguments = entry.arguments()
    key = OnlyDLPack(np.uint32([0, 7]))
    found = entry({name: OnlyDLPack(x) for name, x in arguments.items()}, key)
    jax.tree.map(np.testing.assert_array_equal, found, entry(arguments))


def test_the_digits_as_axes_from_dlpack():
    digits = load_digits().data
    theta = reference.split(jaxcone.sample_cone(KEY, OnlyDLPack(digits), 0.3), digits)[0]
    laws.assert_follows(theta, reference.angle_cdf(64, 0, 0.3))


def test_a_dtype_that_numpy_lacks_goes_straight_to_jax():
    axis = jnp.asarray(AXIS, jnp.bfloat16)
    np.testing.assert_array_equal(jax.jit(lambda: draw(OnlyDLPack(axis)))(), draw(axis))
    step = jaxcone.tree.sample_rim(KEY, {"w": OnlyDLPack(axis)}, 0.0)["w"]
    np.testing.assert_allclose(np.float32(step), AXIS / np.linalg.norm(AXIS), atol=2**-8)


def test_the_cuda_interface_is_handed_to_jax_and_never_to_numpy(monkeypatch):
    class OnlyCuda:
        @property
        def __cuda_array_interface__(self):
            return {"shape": (3,), "typestr": "<f4", "data": (0, False), "version": 3}

        def __array__(self, *_, **__):
            raise AssertionError("a trip through the host")

    expected, convert = draw(AXIS), jnp.asarray
    if jax.default_backend() != "gpu":
        with pytest.raises(TypeError, match=r"`axis`.*install JAX for its device"):
            draw(OnlyCuda())
    monkeypatch.setattr(
        foreign.jnp, "asarray", lambda x, *a: convert(AXIS if isinstance(x, OnlyCuda) else x, *a)
    )
    np.testing.assert_array_equal(draw(OnlyCuda()), expected)
