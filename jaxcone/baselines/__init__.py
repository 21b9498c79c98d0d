"""The methods that the paper compares against, and the statistic that it compares them by.

They are here to be measured. To sample a cone, use `jaxcone.sample_cone`.
"""

from jaxcone.baselines._betainc import betainc_bisection
from jaxcone.baselines._ks import ks_statistic
from jaxcone.baselines._rejection import (
    Rejection,
    box_rejection,
    log_box_rejection_cost,
    log_small_angle_cost,
    log_sphere_rejection_cost,
    sphere_rejection,
)
from jaxcone.baselines._shifted import (
    sample_shifted_normal,
    sample_shifted_sphere,
    shifted_normal_log_prob,
    shifted_sphere_log_prob,
)

__all__ = [
    "Rejection",
    "betainc_bisection",
    "box_rejection",
    "ks_statistic",
    "log_box_rejection_cost",
    "log_small_angle_cost",
    "log_sphere_rejection_cost",
    "sample_shifted_normal",
    "sample_shifted_sphere",
    "shifted_normal_log_prob",
    "shifted_sphere_log_prob",
    "sphere_rejection",
]
