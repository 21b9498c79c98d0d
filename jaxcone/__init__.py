"""Uniform random directions in n-dimensional cones, in O(n), as pure JAX functions.

The functions here are for the uniform cone and for geometry. `jaxcone.vmf` is the von Mises–Fisher
distribution, `jaxcone.tree` takes a pytree as one vector, and `jaxcone.numpyro` has distributions.

All of them follow these conventions:

- Cones. A cone holds the unit vectors whose angle from `axis` is from `inner_angle` to `angle`.
  Those are half-angles in radians, with 0 ≤ inner_angle ≤ angle ≤ π.
- Shapes. Coordinates lie along the last axis, and the other axes broadcast as a batch. A sampler's
  `shape` is the whole batch shape. `x[:, None]` against many axes gives every pair.
- Dtypes. An explicit `dtype` wins, and otherwise the float inputs are promoted. Python numbers do
  not widen a result. Half precision is computed in float32, and only vectors and angles are
  rounded back to it.
- Errors. A wrong shape, type, option or concrete value raises ValueError or TypeError. An invalid
  traced value gives NaN in its own row (False from `contains`), and spoils no other row.
- Gradients. Draws are reparameterised. Where a derivative is infinite or undefined, `jax.grad`
  returns 0.
- Other libraries. CuPy and PyTorch arrays are copied in. To backpropagate from PyTorch, write a
  `torch.autograd.Function` whose forward pass calls `jax.vjp`, and whose backward pass calls the
  pullback.
"""

import importlib as _importlib

# `_interrupts` comes first, since it must run before JAX is imported.
from jaxcone import _interrupts, baselines, tree, vmf  # noqa: F401
from jaxcone._cone import (
    angle_cdf,
    angle_from_fraction,
    angle_from_log_fraction,
    angle_logpdf,
    angle_quantile,
    cone_fraction,
    cone_from_uniform,
    log_cone_fraction,
    log_intersection_fraction,
    log_prob,
    log_sphere_area,
    mean_cosine,
    sample_angle,
    sample_cone,
    sample_rim,
    sample_sphere,
)
from jaxcone._geometry import (
    angle_between,
    angle_from_cosine,
    angle_from_cosine_distance,
    contains,
    exp_map,
    log_map,
    project,
    rotate_to_axis,
    slerp,
)
from jaxcone._types import Foreign as _Foreign

__version__ = "0.7.0"

__all__ = [
    "angle_between",
    "angle_cdf",
    "angle_from_cosine",
    "angle_from_cosine_distance",
    "angle_from_fraction",
    "angle_from_log_fraction",
    "angle_logpdf",
    "angle_quantile",
    "baselines",
    "cone_fraction",
    "cone_from_uniform",
    "contains",
    "exp_map",
    "log_cone_fraction",
    "log_intersection_fraction",
    "log_map",
    "log_prob",
    "log_sphere_area",
    "mean_cosine",
    "project",
    "rotate_to_axis",
    "sample_angle",
    "sample_cone",
    "sample_rim",
    "sample_sphere",
    "slerp",
    "tree",
    "vmf",
]


def __getattr__(name: str) -> _Foreign:
    if name == "numpyro":  # It needs an extra, so it is imported on first use.
        return _importlib.import_module("jaxcone.numpyro")
    raise AttributeError(f"module 'jaxcone' has no attribute {name!r}")
