"""The concentration of greatest likelihood: that whose mean cosine is the data's."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.vmf.moments import mean_cos, summarise, whole_sphere
from jaxcone._math.floats import divide, is_double, positive_or_one
from jaxcone._math.logarithms import exp, log


@jax.custom_jvp
def concentration_for(dim: int, mean: Array, versine: Array) -> Array:
    """The κ with E[cos θ] = mean, where versine = 1 − mean > 0. Each is accurate when small."""
    sphere = whole_sphere(mean)

    def improve(_: int, kappa: Array) -> Array:
        """Newton's method on the log odds of the mean, which is nearly straight in log κ."""
        law = summarise(dim, kappa, sphere)
        own = mean_cos(law, sphere)
        odds = divide(mean, positive_or_one(own)) * divide(law.mean_versine, versine)
        slope = divide(kappa, positive_or_one(own)) * divide(law.variance, law.mean_versine)
        return kappa * exp(divide(log(positive_or_one(odds)), positive_or_one(slope)))

    # The usual approximation, which is right at both ends.
    guess = divide(mean * (float(dim) - mean**2), versine * (1 + mean))
    return lax.fori_loop(0, 4 if is_double(mean) else 3, improve, guess)


@concentration_for.defjvp
def _concentration_for_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (dim, mean, _), (_, d_mean, d_versine) = primals, tangents
    kappa = concentration_for(*primals)
    law = summarise(dim, kappa, whole_sphere(mean))
    step = jnp.where(mean < 0.5, d_mean, -d_versine)
    return kappa, step * divide(1.0, law.variance)
