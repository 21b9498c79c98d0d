"""Every way of sampling a cap, timed and checked across dimensions."""

import functools
import importlib.util
import sys

import jax
import jax.numpy as jnp
import numpy as np
from harness import report
from harness.timing import interleave
from references import reference
from scipy import special

import jaxcone

ANGLE = np.pi / 4
DIMS = (3, 16, 128, 1000, 10**4)
NORMAL = "jax.random.normal"


def _assemble(xp, theta, noise, axis):
    tangent = noise - (noise * axis).sum(-1, keepdims=True) * axis
    tangent /= xp.linalg.norm(tangent, axis=-1, keepdims=True)
    return xp.cos(theta)[:, None] * axis + xp.sin(theta)[:, None] * tangent


def with_betaincinv(rng, axis, count):
    a = (len(axis) - 1) / 2
    levels = rng.uniform(size=count) * special.betainc(a, 0.5, np.sin(ANGLE) ** 2)
    theta = np.arcsin(np.sqrt(special.betaincinv(a, 0.5, levels)))
    return _assemble(np, theta, rng.standard_normal((count, len(axis))), axis[None])


def with_sambal(rng, axis, count):
    import sambal

    return np.array([sambal.random_on_cap(axis, ANGLE, rng) for _ in range(count)])


@functools.partial(jax.jit, static_argnums=3)
def with_bisection(key, axis, angle, count):
    first, second = jax.random.split(key)
    theta = jaxcone.baselines.betainc_bisection(jax.random.uniform(first, count), len(axis), angle)
    return _assemble(jnp, theta, jax.random.normal(second, (count, len(axis))), axis[None])


def is_right(x, axis):
    """Unit norm, inside the cap, and a KS test of the angles at level 10⁻⁶."""
    x = np.asarray(x, np.float64)[:20_000]
    theta = reference.split(x, axis)[0]
    if not (abs(np.linalg.norm(x, axis=-1) - 1).max() < 1e-3 and theta.max() < ANGLE + 1e-3):
        return False
    distance = reference.ks_distance(theta, reference.angle_cdf(len(axis), 0, ANGLE), 1e-6)
    return bool(distance < np.sqrt(np.log(2e6) / (2 * len(x))))


def _race(dim, rounds, has_sambal):
    """Each contender's seconds per vector, and whether its samples are right."""
    rng, key, count = np.random.default_rng(0), jax.random.key(0), 2**22 // dim
    axis = np.float64(reference.normalise(rng.normal(size=dim)))
    on_device, few = jnp.asarray(axis, "float32"), min(count, 30_000)
    ours = jax.jit(jaxcone.sample_cone, static_argnums=3)
    runs = {
        "jaxcone": lambda: ours(key, on_device, ANGLE, (count,)),
        NORMAL: lambda: jax.random.normal(key, (count, dim)),
        "JAX, bisection on betainc": lambda: with_bisection(key, on_device, ANGLE, few),
        "NumPy, betaincinv": lambda: with_betaincinv(rng, axis, few),
    }
    if has_sambal:
        runs["sambal"] = lambda: with_sambal(rng, axis, min(2000, max(40, 10**5 // dim)))
    results = {}
    for name, seconds in interleave(runs, rounds).items():
        x = runs[name]()
        results[name] = seconds / len(x), name == NORMAL or is_right(x, axis)
    return results


def plot(races, axes):
    wrong = []
    for name in races[0]:
        times = [1e6 * race[name][0] for race in races]
        style = {"jaxcone": {"lw": 3}, NORMAL: {"color": "gray", "ls": "--"}}.get(name, {})
        axes.loglog(DIMS, times, marker="o", markersize=4, label=name, **style)
        wrong += [
            (n, t) for n, t, race in zip(DIMS, times, races, strict=True) if not race[name][1]
        ]
    if wrong:
        axes.plot(*zip(*wrong, strict=True), "kx", markersize=11, mew=2, label="wrong samples")
    axes.set(xlabel="dimension n", ylabel="microseconds per vector")
    axes.set_title(
        f"A cap of half-angle π/4 ({jax.devices()[0].device_kind}, JAX {jax.__version__})"
    )
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def measure(rounds):
    if not (has_sambal := bool(importlib.util.find_spec("sambal"))):
        print("skipping sambal, which is not installed", file=sys.stderr)
    return [_race(dim, rounds, has_sambal) for dim in DIMS]


def table(races):
    def cell(seconds, right):
        return f"{float(f'{1e6 * seconds:.3g}'):g}" + ("" if right else " **wrong**")

    rows = [[name, *(cell(*race[name]) for race in races)] for name in races[0]]
    return report.table(["µs per vector", *(f"n = {dim:,}" for dim in DIMS)], rows)
