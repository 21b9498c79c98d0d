"""The first call: tracing and compiling, over the same for `jax.random.normal`."""

import jax
import numpy as np
from harness import report
from harness.timing import build
from workloads import scoring

import jaxcone
from jaxcone import vmf

SHAPE = 256, 64


def _gradient(*terms):
    return jax.grad(lambda *x: sum(term(*x).sum() for term in terms), (1, 2))


def _divergence(key, axes, kappas):
    return vmf.kl_divergence(axes, kappas, axes, 0.0)


PROGRAMS = {
    "`sample_cone`": jaxcone.sample_cone,
    "Its gradient": _gradient(jaxcone.sample_cone),
    "`vmf.sample`": vmf.sample,
    "The gradient of that plus its KL": _gradient(vmf.sample, _divergence),
}


def first_calls():
    arguments = jax.random.key(0), np.ones(SHAPE, "f"), np.ones(SHAPE[0], "f")
    seconds = {name: build(f, *arguments).compile_seconds for name, f in PROGRAMS.items()}
    data = scoring.shapes_of_data(SHAPE[0], 100, SHAPE[1])
    for name, own in (
        ("Pairwise angles, against 100 axes", "`angle_between`"),
        ("An EM step for them", "An EM step"),
    ):
        seconds[name] = build(scoring.PAIRWISE[own].ours, data).compile_seconds
    return seconds


def second_derivatives():
    seconds = {}
    curvature = jax.grad(jax.grad(lambda kappa: vmf.mean_cosine(3, kappa)))
    hessian = jax.hessian(lambda k, x: vmf.kl_divergence(x[:, None], k[:, None], x, k).sum())
    for dtype in ("float32", "float64")[: 1 if jax.default_backend() == "tpu" else 2]:
        with jax.enable_x64(dtype == "float64"):
            program = build(curvature, np.ones((), dtype))
            seconds[f"`grad(grad(vmf.mean_cosine))`, n = 3, {dtype}"] = program.compile_seconds
            program = build(hessian, np.ones(4, dtype), np.ones((4, 20), dtype))
            seconds[f"The Hessian of pairwise KL in κ, n = 20, {dtype}"] = program.compile_seconds
    return seconds


def _normal():
    return build(lambda key: jax.random.normal(key, SHAPE), jax.random.key(0)).compile_seconds


def table(rounds, measure):
    _normal()  # A process's first compilation also starts the compiler.
    turns = [measure() | {"normal": _normal()} for _ in range(rounds)]
    seconds = {name: np.median([turn[name] for turn in turns]) for name in turns[0]}
    normal = seconds.pop("normal")
    rows = [[name, f"{own / normal:.1f}", f"{own:.1f}"] for name, own in seconds.items()]
    return report.table(
        ["First call, per row, {} × {}".format(*SHAPE), "Over `normal`'s", "Seconds"], rows
    )
