"""Store the pickles of the jaxcone that Python finds: python tests/project/record_release.py"""

import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions.transforms import biject_to

import jaxcone
from jaxcone.numpyro import UniformCone, VonMisesFisher


def record(distribution):
    """The distribution, its transform, and what each gives."""
    transform, points = biject_to(distribution.support), distribution.sample(jax.random.key(0))
    free = transform.inv(points)
    results = {
        "points": points,
        "free": free,
        "constrained": transform(free),
        "log_prob": distribution.log_prob(points),
        "mean": distribution.mean,
        "entropy": distribution.entropy(),
    }
    return {"law": distribution, "transform": transform, **jax.device_get(results)}


axes = np.float32([[1, 2, 0, -2], [0, 1, 0, -3]])  # The second is past the rotation's seam.
distributions = {
    "cone": UniformCone(axes, 1.0, 0.25),
    "circle": UniformCone(axes[:, :2], np.pi),
    "cones": UniformCone(axes[0], 0.5).expand([3]).to_event(1),
    "soft": VonMisesFisher(axes, np.float32([0, 30])),
    "jax_soft": VonMisesFisher(jnp.asarray(axes), 5.0),
}
folder = Path(__file__).with_name(f"release_{jaxcone.__version__.replace('.', '_')}")
folder.mkdir()  # It fails if that release has its record, which must never be rewritten.
stored = {name: record(distribution) for name, distribution in distributions.items()}
(folder / "objects.pickle").write_bytes(pickle.dumps(stored))
