"""jaxcone against `jax.random.normal`, case by case."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import report
from timing import build, interleave

import jaxcone


@dataclass(frozen=True)
class Case:
    dim: int
    layout: str = "one cone"  # or "per row", "vmap over keys", "scan"
    size: int = 2**22
    dtype: str = "float32"
    method: str = "inverse"

    @property
    def rows(self):
        return max(self.size // self.dim, 1)

    def __str__(self):
        extras = [x for x in (self.dtype, self.method) if x not in ("float32", "inverse")]
        return ", ".join([self.layout, f"{self.rows:,} × {self.dim:,}", *extras])

    def over_batch(self, draw, key):
        """Apply draw(key, shape) in this case's layout."""
        if self.layout == "vmap over keys":
            return jax.vmap(lambda key: draw(key, ()))(key)
        if self.layout == "scan":
            return jax.lax.map(lambda key: draw(key, ()), key)
        return draw(key, (self.rows,))

    def key(self, impl=None):
        key = jax.random.key(0, impl=impl)
        return key if self.layout in ("one cone", "per row") else jax.random.split(key, self.rows)

    def cone(self):
        rng, batch = np.random.default_rng(0), (self.rows,) * (self.layout == "per row")
        axis = rng.standard_normal((*batch, self.dim), np.float32)
        angle = rng.uniform(0.1, 3, batch) if batch else np.pi / 4
        return jnp.asarray(axis, self.dtype), jnp.asarray(angle, self.dtype)

    def normal(self, key):
        return self.over_batch(lambda k, s: jax.random.normal(k, (*s, self.dim), self.dtype), key)

    def beta(self, key):
        return self.over_batch(lambda k, s: jax.random.beta(k, 2.0, 3.0, (*s, self.dim)), key)

    def sample(self, key, axis, angle):
        return self.over_batch(
            lambda k, s: jaxcone.sample_cone(k, axis, angle, s, method=self.method), key
        )

    def value_and_gradient(self, key, axis, angle, cotangent):
        x, pullback = jax.vjp(lambda *cone: self.sample(key, *cone), axis, angle)
        return x, pullback(cotangent)


HEADLINE = [
    *(Case(dim) for dim in (3, 10, 128, 1000, 10**5)),
    *(Case(dim, "per row") for dim in (3, 768)),
    Case(768, "vmap over keys"),
    Case(128, "scan"),
]
OTHERS = [
    *(Case(dim, "per row") for dim in (2, 4, 8, 16, 17, 32, 64)),
    *(Case(dim, dtype=dtype) for dtype in ("float64", "bfloat16") for dim in (3, 1000)),
    *(Case(dim, method="rejection") for dim in (3, 64, 1000)),
    Case(3, size=2**18, method="bisection"),
    *(Case(dim, method="bisection") for dim in (64, 1000)),
    Case(3, size=10 * 2**22),
    Case(1000, size=10 * 2**22),
    Case(10**8),
]


def _programs(case):
    return {
        "normal": build(case.normal, case.key()),
        "cone": build(case.sample, case.key(), *case.cone()),
    }


def _race(case, programs, rounds):
    seconds = interleave({name: program.run for name, program in programs.items()}, rounds)
    cone = programs["cone"]
    return seconds, [
        case,
        f"**{seconds['cone'] / seconds['normal']:.2f}**",
        f"{1e9 * seconds['cone'] / (case.rows * case.dim):.1f}",
        f"{cone.scratch_bytes / cone.output_bytes:.2f}",
    ]


_COLUMNS = ["Case (rows × n)", "Time / `normal`", "ns per number", "Scratch / output"]


def headline(rounds):
    rows = []
    for case in HEADLINE:
        programs, cotangent = _programs(case), jnp.ones((case.rows, case.dim))
        programs["gradient"] = build(case.value_and_gradient, case.key(), *case.cone(), cotangent)
        programs["philox"] = build(case.sample, case.key("philox4x32"), *case.cone())
        seconds, row = _race(case, programs, rounds)
        compiling = programs["cone"].compile_seconds / build(case.beta, case.key()).compile_seconds
        ratios = (
            seconds["gradient"] / seconds["cone"],
            compiling,
            seconds["philox"] / seconds["cone"],
        )
        rows.append([*row, *(f"{ratio:.1f}" for ratio in ratios)])
    return report.table(
        [*_COLUMNS, "With gradient / value", "Compile / `beta`", "Philox key / default"], rows
    )


def others(rounds):
    rows = []
    for case in OTHERS:
        slow = case.rows * case.dim > 2**23
        with jax.enable_x64(case.dtype == "float64"):
            rows.append(_race(case, _programs(case), rounds // (7 if slow else 3) + 1)[1])
    return report.table(_COLUMNS, rows)


def pytrees(rounds):
    rows = []
    for dtype in ("float32", "bfloat16"):
        for count in (10, 1):
            shape = (10**4 // count, 10**4)
            axis, key = [jnp.full(shape, 1 + i, dtype) for i in range(count)], jax.random.key(0)

            def normal(key, axis):
                keys = jax.random.split(key, len(axis))
                return [
                    jax.random.normal(k, x.shape, x.dtype) for k, x in zip(keys, axis, strict=True)
                ]

            cone = build(jaxcone.tree.sample_cone, key, axis, 1.0)
            seconds = interleave({"cone": cone.run, "normal": build(normal, key, axis).run}, rounds)
            own = sum(leaf.nbytes for leaf in axis)
            ratios = seconds["cone"] / seconds["normal"], cone.scratch_bytes / own
            rows.append([f"{count} × {shape}, {dtype}", *(f"{ratio:.2f}" for ratio in ratios)])
    return report.table(
        ["10⁸ parameters, as leaves", "Time / `normal`", "Scratch / parameters"], rows
    )
