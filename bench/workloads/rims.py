"""What people write in place of jaxcone. Each puts its draws on the rim, and so does less."""

import math
from pathlib import Path

import jax
import jax.numpy as jnp

BLOCK = 256
# The threads that share a row of each length in `rim.cu`.
LANES = {3: 1, 32: 4, 768: 32, 4096: BLOCK}


def rim(xp, noise, axis, angle):
    """The usual lines, in JAX, PyTorch or CuPy."""
    unit = axis / xp.linalg.norm(axis, axis=-1, keepdims=True)
    tangent = noise - (noise * unit).sum(axis=-1, keepdims=True) * unit
    scale = xp.sin(angle)[..., None] / xp.linalg.norm(tangent, axis=-1, keepdims=True)
    return xp.cos(angle)[..., None] * unit + scale * tangent


def rim_in_jax(case, key, axis, angle, *cotangent):
    """It is called as `case.run` is."""
    noise = case.normal(key)
    if not cotangent:
        return rim(jnp, noise, axis, angle)
    x, pullback = jax.vjp(lambda *cone: rim(jnp, noise, *cone), axis, angle)
    return x, pullback(*cotangent)


def rim_in_place(noise, axis, angle):
    """Eager PyTorch at its fastest, with no gradient, for rows of axes and a column of angles."""
    import torch

    unit = axis / axis.norm(dim=-1, keepdim=True)
    along = noise @ unit.T if len(unit) == 1 else torch.einsum("ij,ij->i", noise, unit)[:, None]
    noise.addcmul_(along, unit, value=-1)
    noise.mul_(angle.sin() / noise.norm(dim=-1, keepdim=True))
    return noise.addcmul_(angle.cos(), unit)


def rim_kernel(case):
    """The source of the CUDA kernel for a case, and its numbers of blocks and of their threads."""
    sizes = {
        "DIM": case.dim,
        "WIDTH": min(case.dim, 4),
        "LANES": LANES[case.dim],
        "BLOCK": BLOCK,
        "ROWS": case.rows,
        "PER_ROW": int(case.layout == "per row"),
    }
    source = "".join(f"#define {name} {size}\n" for name, size in sizes.items())
    source += Path(__file__).with_name("rim.cu").read_text(encoding="utf-8")
    return source, math.ceil(case.rows * LANES[case.dim] / BLOCK), BLOCK
