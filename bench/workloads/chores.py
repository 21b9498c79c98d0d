"""Jobs that run once, or on a new shape each time, so that compiling is most of their cost.

Each takes whether to use jaxcone, or the lines of `jax.numpy` that one would otherwise write. It
prepares its data, and returns the job.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import jaxcone
from workloads import models


def groups(ours):
    rng = np.random.default_rng(0)
    sizes = rng.choice(np.arange(100, 1501), 40, replace=False)
    data = [jax.device_put(1 + rng.standard_normal((size, 384), "f")) for size in sizes]

    def with_jaxcone(x):
        return jaxcone.vmf.fit(x), jaxcone.angle_between(x[:, None], x)

    def by_hand(x):
        x = x / jnp.linalg.norm(x, axis=-1, keepdims=True)
        length = jnp.linalg.norm(mean := x.mean(0))
        kappa = length * (x.shape[-1] - length**2) / (1 - length**2)
        cosines = jnp.matmul(x, x.T, precision="highest")
        return (mean / length, kappa), jnp.arccos(jnp.clip(cosines, -1, 1))

    return lambda: [(with_jaxcone if ours else by_hand)(x) for x in data]


def _checkpoints():
    """Two models with the 103 tensors of all-MiniLM-L6-v2."""
    n, rng = 384, np.random.default_rng(0)
    layer = [(n, n)] * 4 + [(n,)] * 9 + [(4 * n, n), (4 * n,), (n, 4 * n)]
    shapes = [(30_522, n), (512, n), (2, n), (n,), (n,), *layer * 6, (n, n), (n,)]
    return jax.device_put([[rng.random(shape, "f") for shape in shapes] for _ in range(2)])


def merge_by_tensor(ours):
    x, y = _checkpoints()
    merge = models.merge if ours else models.baseline_merge
    return lambda: jax.tree.map(jax.jit(lambda a, b: merge([a], [b], 0.3)), x, y)


def merge_as_one_vector(ours):
    merge = jax.jit(models.merge if ours else models.baseline_merge)
    return functools.partial(merge, *_checkpoints(), 0.3)


def photons(ours, steps=2000):
    """The baseline here is jaxcone too, but with `jnp.arccos`. Compiling is left out."""
    to_angle = jaxcone.angle_from_cosine if ours else jnp.arccos

    def scatter(directions, key):
        key, other_key = jax.random.split(key)
        cosines = jax.random.uniform(other_key, (256,), minval=-1)
        return jaxcone.sample_rim(key, directions, to_angle(cosines)), None

    start = jnp.ones((256, 3)), jax.random.split(jax.random.key(0), steps)
    program = jax.jit(lambda *x: jax.lax.scan(scatter, *x)[0]).lower(*start).compile()
    return lambda: [program(*start) for _ in range(10)]


CHORES = {
    "`vmf.fit` and pairwise angles outside `jit`, 40 groups of 100 to 1,500 rows": groups,
    "The first merge of 103 tensors, tensor by tensor": merge_by_tensor,
    "The first `tree.slerp` of them as one vector": merge_as_one_vector,
    "A scan that turns 256 photons, `angle_from_cosine` / `jnp.arccos`": photons,
}
