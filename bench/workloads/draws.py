"""The ways in which people call the sampler, each with the `jax.random.normal` it is held to."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np

import jaxcone


@dataclass(frozen=True)
class Case:
    dim: int
    layout: str = "one cone"  # or "per row", "vmap", "scan", "sphere"
    size: int = 2**22
    dtype: str = "float32"
    method: str = "inverse"  # or another of the cone's, or "von Mises–Fisher"
    gradient: bool = False
    extra_rows: int = 0

    @property
    def rows(self):
        return max(self.size // self.dim, 1) + self.extra_rows

    @property
    def is_per_row(self):
        """Whether each row has a cone of its own."""
        return self.layout in ("per row", "vmap")

    def __str__(self):
        extras = [x for x in (self.dtype, self.method) if x not in ("float32", "inverse")]
        extras += ["with gradient"] * self.gradient
        return ", ".join([self.layout, f"{self.rows:,} × {self.dim:,}", *extras])

    @property
    def baseline(self):
        """The case whose `normal` an estimate is divided by. It is float32, as our noise is."""
        layout = self.layout if self.layout in ("vmap", "scan") else "one cone"
        return replace(self, layout=layout, dtype="float32", method="inverse", gradient=False)

    def key(self):
        key = jax.random.key(0)
        return jax.random.split(key, self.rows) if self.layout in ("vmap", "scan") else key

    def arguments(self):
        """A key, an axis and an angle, and for a gradient the result's cotangent."""
        batch = (self.rows,) * self.is_per_row
        axis_key, angle_key = jax.random.split(jax.random.key(1))
        axis = jax.random.uniform(axis_key, (*batch, self.dim), self.dtype, -1, 1)
        angle = jax.random.uniform(angle_key, batch, self.dtype, 0.1, 3)
        cotangent = [jnp.ones((self.rows, self.dim), self.dtype)] if self.gradient else []
        return self.key(), axis, angle if batch else jnp.full_like(angle, np.pi / 4), *cotangent

    def normal(self, key):
        def row(key):
            return jax.random.normal(key, (self.dim,), self.dtype)

        if key.ndim:
            return jax.lax.map(row, key) if self.layout == "scan" else jax.vmap(row)(key)
        return jax.random.normal(key, (self.rows, self.dim), self.dtype)

    def sample(self, key, axis, angle):
        if self.layout == "scan":
            return jax.lax.map(lambda key: jaxcone.sample_cone(key, axis, angle), key)
        if self.layout == "vmap":
            return jax.vmap(jaxcone.sample_cone)(key, axis, angle)
        if self.layout == "sphere":
            return jaxcone.sample_sphere(key, self.dim, (self.rows,), self.dtype)
        if self.method == "von Mises–Fisher":
            return jaxcone.vmf.sample(key, axis, angle * self.dim, (self.rows,))
        return jaxcone.sample_cone(key, axis, angle, (self.rows,), method=self.method)

    def run(self, key, axis, angle, *cotangent):
        if not self.gradient:
            return self.sample(key, axis, angle)
        x, pullback = jax.vjp(lambda *cone: self.sample(key, *cone), axis, angle)
        return x, pullback(*cotangent)
