"""What people do with draws, each beside a baseline that loses small angles."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp, softmax

import jaxcone
from jaxcone import vmf

KINDS = ("spread", "one tight cluster", "ten tight clusters", "duplicates")


class Data(NamedTuple):
    x: jax.Array
    axes: jax.Array
    kappas: jax.Array  # one for each axis, as are the angles
    angles: jax.Array
    point_kappas: jax.Array
    weights: jax.Array  # of shape (axes, points)


def make_data(points, axes, dim, kind="spread", weighted=True):
    """Tight clusters are 10⁻⁴ wide. With duplicates, each vector is a copy of one of 50."""
    rng = np.random.default_rng(0)
    count, width = {"one": (1, 1e-4), "ten": (10, 1e-4), "dup": (50, 0)}.get(kind[:3], (1, 1e3))
    centres = rng.normal(size=(count, dim))

    def vectors(rows):
        return centres[rng.integers(count, size=rows)] + width * rng.normal(size=(rows, dim))

    weights = rng.uniform(size=(axes, points) if weighted else 0)
    kappas = dim * rng.uniform(0.5, 4, axes), dim * rng.uniform(0.5, 4, points)
    numbers = kappas[0], rng.uniform(0.1, 3, axes), kappas[1], weights
    return Data(*(jnp.asarray(x, "float32") for x in (vectors(points), vectors(axes), *numbers)))


def shapes_of_data(points, axes, dim):
    shapes = (points, dim), (axes, dim), (axes,), (axes,), (points,), (axes, points)
    return Data(*(jax.ShapeDtypeStruct(shape, np.float32) for shape in shapes))


def against_itself(points, dim):
    data = make_data(points, points, dim)
    return data._replace(axes=data.x)


def retrieval(queries, rows, dim):
    """Each query is one of the rows."""
    data = make_data(queries, rows, dim)
    return data._replace(x=data.axes[:: rows // queries][:queries])


def smooth_path(points, dim):
    """Even steps along one radian of a great circle, so that every point has near neighbours."""
    data, turn = make_data(points, points, dim), jnp.linspace(0, 1, points)[:, None]
    path = jnp.cos(turn) * data.x[0] + jnp.sin(turn) * data.x[1]
    return data._replace(x=path, axes=path)


def unit(x):
    return x / jnp.linalg.norm(x, axis=-1, keepdims=True)


def product(x, y):
    return jnp.matmul(x, y, precision="highest")


def baseline_cosines(data):
    return product(unit(data.x), unit(data.axes).T)


def baseline_logits(data):
    return data.kappas * baseline_cosines(data)


def baseline_angles(data):
    return jnp.arccos(jnp.clip(baseline_cosines(data), -1, 1))


def logits(data):
    return vmf.log_prob(data.x[:, None], data.axes, data.kappas)


def mapped_logits(data):
    of_point = jax.vmap(vmf.log_prob, (None, 0, 0))
    return jax.vmap(of_point, (0, None, None))(data.x, data.axes, data.kappas)


def gradient(score):
    def total(x, axes, kappas, data):
        return logsumexp(score(data._replace(x=x, axes=axes, kappas=kappas)), -1).sum()

    return lambda data: jax.grad(total, (0, 1, 2))(*data[:3], data)


def classifier_step(score):
    """Cross-entropy through one dense layer and the head, and a step of gradient descent."""

    def loss(parameters, data):
        layer, axes, log_kappas = parameters
        features = jnp.tanh(product(data.x, layer))
        scores = score(data._replace(x=features, axes=axes, kappas=jnp.exp(log_kappas)))
        labels = jax.nn.one_hot(jnp.arange(len(scores)) % len(axes), len(axes))
        return (logsumexp(scores, -1) - (labels * scores).sum(-1)).mean()

    def step(data):
        parameters = jnp.eye(data.x.shape[-1]) + data.x[0] / 1e3, data.axes, jnp.log(data.kappas)
        return jax.tree.map(lambda p, g: p - 0.1 * g, parameters, jax.grad(loss)(parameters, data))

    return step


def baseline_fit(x, weights):
    """With the usual approximation to the concentration."""
    mean = product(weights, unit(x)) / weights.sum(-1, keepdims=True)
    length = jnp.linalg.norm(mean, axis=-1)
    return unit(mean), length * (x.shape[-1] - length**2) / (1 - length**2)


def em_step(score, fit):
    return lambda data: fit(data.x, softmax(score(data), -1).T)


class Workload(NamedTuple):
    ours: Callable
    baseline: Callable


PAIRWISE = {
    "`vmf.log_prob`": Workload(logits, baseline_logits),
    "The same by two `vmap`s": Workload(mapped_logits, baseline_logits),
    "Its gradient": Workload(gradient(logits), gradient(baseline_logits)),
    "`angle_between`": Workload(
        lambda d: jaxcone.angle_between(d.x[:, None], d.axes), baseline_angles
    ),
    "`contains`": Workload(
        lambda d: jaxcone.contains(d.x[:, None], d.axes, d.angles),
        lambda d: baseline_angles(d) <= d.angles,
    ),
    "`log_prob`": Workload(
        lambda d: jaxcone.log_prob(d.x[:, None], d.axes, d.angles),
        lambda d: jnp.where(baseline_angles(d) <= d.angles, d.kappas, -jnp.inf),
    ),
    "`vmf.kl_divergence`": Workload(
        lambda d: vmf.kl_divergence(d.x[:, None], d.point_kappas[:, None], d.axes, d.kappas),
        baseline_logits,
    ),
    "`vmf.fit`": Workload(
        lambda d: vmf.fit(d.x, d.weights), lambda d: product(d.weights, unit(d.x))
    ),
    "An EM step": Workload(em_step(logits, vmf.fit), em_step(baseline_logits, baseline_fit)),
    "A classifier's step": Workload(classifier_step(logits), classifier_step(baseline_logits)),
}
# These are the manual's quick neighbours. Like the baselines, they lose small angles.
BY_ONE_PRODUCT = {
    "`angle_from_cosine` of one product": Workload(
        lambda d: jaxcone.angle_from_cosine(baseline_cosines(d)), baseline_angles
    ),
    "κ·cos − `vmf.log_normalizer`": Workload(
        lambda d: baseline_logits(d) - vmf.log_normalizer(d.x.shape[-1], d.kappas), baseline_logits
    ),
}


def tilted_logits(data):
    return vmf.log_mgf(data.x[:, None], data.axes, data.kappas)


MGF = Workload(gradient(tilted_logits), gradient(baseline_logits))


def baseline_row_angles(data):
    return jnp.arccos((unit(data.x) * unit(data.axes)).sum(-1))


ROWS = {
    "`angle_between`": lambda d: jaxcone.angle_between(d.x, d.axes),
    "`contains`": lambda d: jaxcone.contains(d.x, d.axes, d.angles),
    "`log_prob`": lambda d: jaxcone.log_prob(d.x, d.axes, d.angles),
    "`vmf.log_prob`": lambda d: vmf.log_prob(d.x, d.axes, d.kappas),
}
