"""Invariants, over inputs that Hypothesis chooses. Few shapes are drawn, as each compiles."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from platforms import precision
from references import reference

import jaxcone

PI = float(np.float32(np.pi))
angles = st.floats(0, PI, width=32, allow_subnormal=False) | st.sampled_from([PI / 2, PI, 1e-20])
bands = st.tuples(angles, angles).map(sorted)
precisions = st.sampled_from([np.float32, np.float64])
dims_and_dtypes = st.sampled_from(
    [(2, np.float32), (3, np.float32), (4, np.float64), (10**6, np.float32)]
)


@st.composite
def axes(draw, dim):
    axis = draw(arrays(np.float32, dim, elements=st.floats(-1, 1, width=32, allow_subnormal=False)))
    assume(abs(axis).max() > 1e-3)
    return axis


@pytest.mark.slow
@settings(max_examples=300)
@given(
    st.data(),
    st.sampled_from(
        [
            (2, (5,), jnp.float32),
            (3, (), jnp.float64),
            (7, (2, 3), jnp.float32),
            (7, (), jnp.bfloat16),
            (33, (1,), jnp.float32),
        ]
    ),
    bands,
    st.integers(0, 2**31 - 1),
    st.integers(-25, 30),
)
def test_samples_are_unit_vectors_in_the_cone(data, layout, band, seed, exponent):
    (dim, shape, dtype), (lo, hi) = layout, band
    axis = data.draw(axes(dim)) * np.float32(10.0**exponent)
    with precision(dtype):
        x = jaxcone.sample_cone(jax.random.key(seed), axis, hi, shape, dtype, inner_angle=lo)
        assert (x.shape, x.dtype) == ((*shape, dim), dtype)
        assert jaxcone.contains(x, axis, hi, inner_angle=lo).all()
    x, tolerance = np.float64(x), 8 * float(jnp.finfo(dtype).eps)
    assert abs(np.linalg.norm(x, axis=-1) - 1).max() <= tolerance
    theta = reference.split(x, axis)[0]
    assert min(lo, np.pi) - tolerance <= theta.min() <= theta.max() <= hi + tolerance


@pytest.mark.slow
@settings(max_examples=300)
@given(dims_and_dtypes, bands)
def test_cdf_is_monotone_and_inverse_to_the_quantile(dim_and_dtype, band):
    dim, dtype = dim_and_dtype
    lo, hi = np.minimum(band, np.pi).astype(dtype)
    assume(hi - lo > 1e-30)
    u, eps = np.linspace(0, 1, 33, dtype=dtype), np.finfo(dtype).eps
    with precision(dtype):
        theta = np.asarray(jaxcone.angle_quantile(u, dim, hi, inner_angle=lo))
        nearby = np.stack([theta * (1 - 16 * eps), theta * (1 + 16 * eps), lo + u * (hi - lo)])
        below, above, even = np.asarray(jaxcone.angle_cdf(nearby, dim, hi, inner_angle=lo))
    assert (below - 8 * eps <= u).all()
    assert (u <= above + 8 * eps).all()
    assert (np.diff(even) >= -4 * eps).all()
    assert (np.diff(theta) >= -4 * eps * theta[1:]).all()


@pytest.mark.slow
@settings(max_examples=300)
@given(dims_and_dtypes, angles)
def test_a_cap_and_its_complement_make_the_sphere(dim_and_dtype, angle):
    dim, dtype = dim_and_dtype
    with precision(dtype):
        lo, hi = np.array([[0, angle], [angle, PI]], dtype)
        total = jaxcone.cone_fraction(dim, hi, inner_angle=lo).sum()
        assert abs(float(total) - 1) <= 8 * np.finfo(dtype).eps


@pytest.mark.slow
@settings(max_examples=200)
@given(st.data(), st.sampled_from([2, 3, 20]), precisions)
def test_rotation_preserves_inner_products_and_orientation(data, dim, dtype):
    axis = data.draw(axes(dim)).astype(dtype)
    frame = np.linalg.qr(np.random.default_rng(dim).normal(size=(dim, dim)))[0].astype(dtype)
    with precision(dtype):
        images = np.float64(jaxcone.rotate_to_axis(frame, axis))
    assert abs(images @ images.T - np.eye(dim)).max() <= 16 * np.finfo(dtype).eps
    assert np.linalg.det(images) * np.linalg.det(frame) > 0.99
