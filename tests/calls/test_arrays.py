"""Arrays of every make. Real PyTorch tensors are in `extras/with_torch.py`."""

import functools
import types
from array import array
from collections import deque
from decimal import Decimal
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statistical
from jax.experimental.sparse import BCOO
from references import reference
from scipy import sparse
from sklearn.datasets import load_digits
from workloads.catalogue import EVERYTHING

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
        deque([1, -2, 4]),
        array("i", [1, -2, 4]),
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
    monkeypatch.setattr("jaxcone._calls.run._launch", lambda *given: (given[-1], None))
    arguments = entry.arguments()
    key = OnlyDLPack(np.uint32([0, 7]))
    found = entry({name: OnlyDLPack(x) for name, x in arguments.items()}, key)
    jax.tree.map(np.testing.assert_array_equal, found, entry(arguments))


def test_the_digits_as_axes_from_dlpack():
    digits = load_digits().data
    theta = reference.split(jaxcone.sample_cone(KEY, OnlyDLPack(digits), 0.3), digits)[0]
    statistical.assert_follows(theta, reference.angle_cdf(64, 0, 0.3))


def test_an_owner_may_write_to_its_array_once_it_has_been_taken():
    owned = AXIS.copy()
    taken = foreign.import_array("axis", OnlyDLPack(owned))
    owned[:] = 0
    np.testing.assert_array_equal(taken, AXIS)


@pytest.mark.parametrize("function", [jaxcone.angle_between, jaxcone.tree.angle_between])
def test_a_numpy_argument_is_copied_before_jax_sees_it(function, monkeypatch):
    monkeypatch.setattr("jaxcone._calls.run._launch", lambda *given: (given[-1], None))
    owned = AXIS.copy()
    taken = jax.tree.leaves(function(owned, owned[::-1]))
    owned[:] = 0
    np.testing.assert_array_equal(taken, [AXIS, AXIS[::-1]])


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


class Pooled:
    """An array on a pretended GPU, which writes late and reuses freed memory, as CuPy does."""

    def __init__(self, values, pending, **interface):
        self.values, self.pending, self.interface = values, pending, {"stream": 1, **interface}
        self.memory = np.zeros_like(values)
        pending.append(functools.partial(np.copyto, self.memory, values))

    def copy(self):
        return Pooled(self.values, self.pending, **self.interface)

    def __del__(self):
        self.memory[:] = 1

    @property
    def __cuda_array_interface__(self):
        return self.interface


@pytest.fixture
def pooled(monkeypatch):
    pending, convert, copy = [], jnp.asarray, jnp.copy

    def synchronize(stream):
        assert stream.value == 1
        while pending:
            pending.pop()()
        return 0

    driver = types.SimpleNamespace(cuStreamSynchronize=synchronize)
    monkeypatch.setattr(foreign.ctypes, "CDLL", lambda _: driver)
    # JAX takes such an array as a view of its memory.
    monkeypatch.setattr(
        jnp, "asarray", lambda x, *a: x.memory if isinstance(x, Pooled) else convert(x, *a)
    )
    monkeypatch.setattr(jnp, "copy", lambda x: copy(np.array(x)))
    return functools.partial(Pooled, pending=pending)


def test_the_cuda_interface_is_read_after_its_stream_and_before_its_memory_is_reused(pooled):
    x, y = map(pooled, np.eye(2, dtype="f"))
    assert jaxcone.angle_between(x, y) == pytest.approx(np.pi / 2)


@pytest.mark.parametrize(("interface", "words"), [({"stream": 0}, "is 0"), ({"mask": 1}, "masked")])
def test_what_the_cuda_interface_rules_out_is_refused(pooled, interface, words):
    with pytest.raises(TypeError, match=f"sample_rim: `axis`.*{words}"):
        draw(pooled(AXIS, **interface))


def test_64_bit_numbers_on_a_device_are_checked_before_they_are_rounded(pooled):
    for scale in (1e-300, 1.0, 1e300, 2**40):
        axis = pooled(np.int64(AXIS) * scale)
        np.testing.assert_allclose(draw(axis), draw(AXIS), atol=1e-6)
    with pytest.raises(ValueError, match="outside the range of float32"):
        jaxcone.log_cone_fraction(3, pooled(np.float64([1e-60])))


def test_64_bit_numbers_on_a_device_take_one_program_for_each_shape(pooled, caplog):
    axis = pooled(np.ones((3, 7)))
    with jax.log_compiles():
        foreign.import_array("axis", axis)
    assert sum("Finished XLA compilation" in message for message in caplog.messages) == 1


class Placed(OnlyDLPack):
    """A host array that claims to be page-locked or managed."""

    def __init__(self, array, place):
        super().__init__(array)
        self.place = place

    def __dlpack_device__(self):
        return self.place, 0


@pytest.mark.parametrize("place", [1, 3, 11, 13])
@pytest.mark.parametrize("name", ["float32", "bfloat16"])
def test_host_memory_of_every_kind_pins_no_call_to_the_cpu(name, place):
    with jax.default_device("cpu"):
        axis = jnp.asarray(AXIS, name)
    x = draw(Placed(axis, place))
    np.testing.assert_array_equal(x, draw(np.asarray(axis)))
    assert not x.committed


def test_an_array_on_apples_gpu_is_told_to_come_to_the_cpu():
    with pytest.raises(TypeError, match=r"sample_rim: `axis`.*\.cpu\(\)"):
        draw(Placed(AXIS, 8))


@pytest.mark.parametrize("name", ["float32", "float64", "uint32"])
def test_a_borrowed_buffer_has_been_read_before_its_owner_gets_it_back(name, monkeypatch):
    events, convert, wait = [], jnp.from_dlpack, jax.block_until_ready

    class Owned(Placed):
        def copy(self):
            return Copy(self._array, self.place)

    class Copy(Placed):
        def __del__(self):
            events.append("freed")

    def borrow(source):
        events.append(convert(source._array))
        return events[-1]

    monkeypatch.setattr(foreign.jnp, "from_dlpack", borrow)
    monkeypatch.setattr(jax, "block_until_ready", lambda x: events.append(x) or wait(x))
    taken = foreign.import_array("axis", Owned(np.array([1, 2, 4], name), 2))
    borrowed, awaited, freed = events
    assert awaited is taken
    assert freed == "freed"
    assert taken.unsafe_buffer_pointer() != borrowed.unsafe_buffer_pointer()
    np.testing.assert_array_equal(taken, [1, 2, 4])


def test_a_view_on_another_gpu_is_copied_there_by_its_owner(monkeypatch):
    current = [0]

    class SecondGpu:
        def __enter__(self):
            current.append(1)

        def __exit__(self, *_):
            current.pop()

    class View(Placed):
        device, is_aligned = SecondGpu(), False

        def copy(self):
            assert current[-1] == 1
            fresh = View(self._array.copy(), self.place)
            fresh.is_aligned = True
            return fresh

    def from_dlpack(view):
        if current[-1] != 1 or not view.is_aligned:
            raise BufferError("misaligned, or not on the current device")
        return jnp.asarray(view._array)

    monkeypatch.setattr(foreign.jnp, "from_dlpack", from_dlpack)
    np.testing.assert_array_equal(draw(View(AXIS, 2)), draw(AXIS))


@pytest.mark.parametrize("make", [BCOO.fromdense, sparse.csr_matrix, sparse.coo_array])
@pytest.mark.usefixtures("default_promotion")
def test_sparse_arrays_are_refused_at_once(make):
    axes = make(np.eye(500, 10, dtype="f"))
    for call in (draw, lambda x: draw([x]), lambda x: jaxcone.tree.sample_rim(KEY, [x], 1.0)):
        with pytest.raises(TypeError, match=r"`axis.*sparse.*dense"):
            call(axes)


def test_an_unknown_object_is_refused_unread():
    class Endless:
        def __len__(self):
            return 10**9

        def __getitem__(self, index):
            raise AssertionError("an element was read")

    for call in (draw, lambda x: draw(deque([x])), lambda x: draw(AXIS, shape=x)):
        with pytest.raises(TypeError, match=r"sample_rim: `(axis|shape)`"):
            call(Endless())
