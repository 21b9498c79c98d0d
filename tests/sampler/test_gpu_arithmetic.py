"""Accuracy of a GPU's layouts, when quotients and roots are as coarse as its own may be."""

import jax
import numpy as np
import pytest
from platforms import branches_of, gpu_arithmetic
from references import reference

import jaxcone
from jaxcone import tree, vmf

EPS = np.finfo(np.float32).eps
KEY = jax.random.key(13)


@pytest.fixture(autouse=True, scope="module")
def _on_a_coarsened_cpu():
    with jax.default_device("cpu"), branches_of("gpu"), gpu_arithmetic():
        yield


def axes_of_every_kind(dim):
    """Gaussian, level, and on or near a coordinate axis, at lengths across float32's range."""
    eye, rng = np.eye(dim), np.random.default_rng(dim)
    kinds = [rng.uniform(-1, 1, dim), np.ones(dim), eye[0], -eye[-1], 1e-4 - eye[-1]]
    return np.float32([scale * kind for scale in (1e-30, 0.7, 1, 2e38) for kind in kinds])


@pytest.mark.slow(but="18")
@pytest.mark.parametrize("dim", [18, 1001])
def test_rims_and_their_angles(dim):
    axes = axes_of_every_kind(dim)
    angles = np.float32([0, 1e-30, 1e-12, 1e-6, 1e-3, 1, np.pi / 2, 3, np.pi])[:, None]
    x = np.asarray(jaxcone.sample_rim(KEY, axes, angles))
    exact = reference.split(x, axes)[0]
    # About a coordinate axis, the errors shrink with the angle.
    size = np.where(np.count_nonzero(axes, axis=-1) == 1, np.minimum(angles, 1), 1)
    assert abs(np.linalg.norm(np.float64(x), axis=-1) - 1).max() <= 8 * EPS
    assert (abs(exact - angles) <= 8 * EPS * size).all()
    assert (abs(np.asarray(jaxcone.angle_between(x, axes)) - exact) <= 4 * EPS * size).all()
    assert not jaxcone.angle_between(x, x).any()


def test_the_worst_of_many_small_angles_keeps_its_relative_accuracy():
    axes, angles = (
        np.float32([[0.7], [2e38]]) * np.eye(18, dtype="f")[0],
        np.geomspace(1e-12, 1, 2000),
    )
    x = np.asarray(jaxcone.sample_rim(KEY, axes, np.float32(angles)[:, None]))
    np.testing.assert_allclose(jaxcone.angle_between(x, axes), reference.split(x, axes)[0], 4 * EPS)


@pytest.mark.slow(keep=".")
def test_slerp_keeps_its_circle_between_nearly_opposite_vectors():
    assert np.max(list(reference.slerp_errors(jaxcone.slerp, 8, np.float32))) <= 4


@pytest.mark.slow(keep=".")
def test_projections_from_nearly_opposite_the_axis_land_on_the_rim():
    axes = axes_of_every_kind(18)
    x = jaxcone.sample_rim(KEY, axes, np.float32(np.pi - np.geomspace(EPS, 1, 30))[:, None])
    nearest = np.float64(jaxcone.project(x, axes, 1.0))
    assert abs(reference.split(nearest, axes)[0] - 1).max() <= 8 * EPS
    assert abs(np.linalg.norm(nearest, axis=-1) - 1).max() <= 8 * EPS


_LENGTHS = np.linspace(1, 2, 500, dtype="f")
_AXES = _LENGTHS[:, None] * np.float32([1e-5, 0, 0, 0, 1])
BOUNDED = {
    "vmf.mean_cosine": lambda: vmf.mean_cosine(3, 1e9 * _LENGTHS),
    "mean_cosine": lambda: jaxcone.mean_cosine(5, 1e-4 * _LENGTHS),
    "angle_cdf": lambda: jaxcone.angle_cdf(_LENGTHS, 5, _LENGTHS),
    "sample_cone": lambda: jaxcone.sample_cone(KEY, _AXES, 1e-6),
    "vmf.sample": lambda: vmf.sample(KEY, _AXES[:, 2:], 1e12),
    "project": lambda: jaxcone.project(_AXES, _AXES[0], 0.5),
    "slerp": lambda: jaxcone.slerp(_AXES, _AXES[0], 0.5),
    "vmf.fit": lambda: vmf.fit(_AXES[:, None])[0],
    "tree.sample_rim": lambda: jax.vmap(lambda x: tree.sample_rim(KEY, x, 0.0))(_AXES),
}


@pytest.mark.slow(but=r"\[vmf.mean_cosine", keep="sample_cone", most=3)
@pytest.mark.parametrize("name", BOUNDED)
def test_rounding_takes_no_cosine_coordinate_or_probability_past_one(name):
    assert np.max(BOUNDED[name]()) == 1
