"""The first call: tracing and compiling, over the same for `jax.random.normal`."""

import jax
import numpy as np
from harness import report
from harness.timing import build

import jaxcone
from jaxcone import vmf

SHAPE = 256, 64


def _gradient(*terms):
    return jax.grad(lambda *x: sum(term(*x).sum() for term in terms), (1, 2))


def _divergence(key, axes, kappas):
    return vmf.kl_divergence(axes, kappas, axes, 0.0)


PROGRAMS = {
    "normal": lambda key, axes, _: jax.random.normal(key, axes.shape),
    "`sample_cone`": jaxcone.sample_cone,
    "Its gradient": _gradient(jaxcone.sample_cone),
    "`vmf.sample`": vmf.sample,
    "The gradient of that plus its KL": _gradient(vmf.sample, _divergence),
}


def table(rounds):
    arguments = jax.random.key(0), np.ones(SHAPE, "f"), np.ones(SHAPE[0], "f")
    turns = [
        [build(f, *arguments).compile_seconds for f in PROGRAMS.values()] for _ in range(rounds)
    ]
    normal, *seconds = np.median(turns, 0)
    pairs = zip(list(PROGRAMS)[1:], seconds, strict=True)
    rows = [[name, f"{own / normal:.1f}", f"{own:.1f}"] for name, own in pairs]
    return report.table(
        ["First call, per row, {} × {}".format(*SHAPE), "Over `normal`'s", "Seconds"], rows
    )
