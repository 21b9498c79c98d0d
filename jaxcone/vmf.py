"""The von Mises–Fisher distribution: a soft cone, with density ∝ exp(concentration·cos θ).

`angle` and `inner_angle` confine it to a cone. At concentration 0 it is uniform there.
"""

from jaxcone._api.vmf.angle import angle_cdf, angle_logpdf, angle_logsf, angle_quantile
from jaxcone._api.vmf.density import (
    entropy,
    kl_divergence,
    log_mgf,
    log_normalizer,
    log_partition,
    log_prob,
    mean_cosine,
    mean_cosine_distance,
)
from jaxcone._api.vmf.fitting import (
    concentration_from_mean_cosine,
    concentration_from_mean_cosine_distance,
    fit,
)
from jaxcone._api.vmf.sampling import from_uniform, sample

__all__ = [
    "angle_cdf",
    "angle_logpdf",
    "angle_logsf",
    "angle_quantile",
    "concentration_from_mean_cosine",
    "concentration_from_mean_cosine_distance",
    "entropy",
    "fit",
    "from_uniform",
    "kl_divergence",
    "log_mgf",
    "log_normalizer",
    "log_partition",
    "log_prob",
    "mean_cosine",
    "mean_cosine_distance",
    "sample",
]
