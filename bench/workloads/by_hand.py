"""Functions that people otherwise write by hand, each beside those lines."""

import jax.numpy as jnp
import numpy as np

from jaxcone import vmf
from workloads import models
from workloads.scoring import Workload

COUNT = 2**20


def _uniforms(*shape):
    return jnp.float32(np.random.default_rng(0).uniform(0.01, 0.99, shape))


def checkpoints(dtype="float32"):
    _, x, _ = models.Transformer(256, dtype).arguments()
    return x, [(leaf - 3) ** 2 for leaf in x], jnp.float32(0.3)


def _fisher_cosine(u, kappa):
    return 1 + jnp.log1p(u * jnp.expm1(-2 * kappa)) / kappa


def _fisher_ray(u, axis, kappa):
    """Fisher's closed form in a tangent frame, which loses small angles."""
    axis = axis / jnp.linalg.norm(axis)
    first = jnp.cross(axis, jnp.eye(3)[abs(axis).argmin()])
    first = first / jnp.linalg.norm(first)
    cos, phase = _fisher_cosine(u[:, :1], kappa), 2 * jnp.pi * u[:, 1:]
    tangent = jnp.cos(phase) * first + jnp.sin(phase) * jnp.cross(axis, first)
    return cos * axis + jnp.sqrt(1 - cos**2) * tangent


def _round_trip(there, back):
    return lambda kappas: back(3, there(3, kappas))


CASES = {
    "`tree.slerp` / the usual formula, 200 leaves, float32": (
        Workload(models.merge, models.baseline_merge),
        checkpoints,
    ),
    "The same, bfloat16": (
        Workload(models.merge, models.baseline_merge),
        lambda: checkpoints("bfloat16"),
    ),
    "`vmf.from_uniform` / Fisher's closed form, n = 3": (
        Workload(vmf.from_uniform, _fisher_ray),
        lambda: (_uniforms(COUNT, 2), jnp.ones(3), jnp.float32(50)),
    ),
    "`vmf.angle_quantile` / Fisher's closed form, n = 3": (
        Workload(
            lambda u, kappa: vmf.angle_quantile(u, 3, kappa),
            lambda u, kappa: jnp.arccos(_fisher_cosine(u, kappa)),
        ),
        lambda: (_uniforms(COUNT), jnp.float32(50)),
    ),
    "`vmf.mean_cosine_distance` and back / `vmf.mean_cosine` and back, n = 3": (
        Workload(
            _round_trip(vmf.mean_cosine_distance, vmf.concentration_from_mean_cosine_distance),
            _round_trip(vmf.mean_cosine, vmf.concentration_from_mean_cosine),
        ),
        lambda: (100 * _uniforms(COUNT),),
    ),
}
