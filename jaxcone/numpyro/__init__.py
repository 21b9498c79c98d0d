"""The uniform cone and von Mises–Fisher as NumPyro distributions. Needs the `numpyro` extra."""

try:
    import numpyro as _  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'jaxcone.numpyro needs NumPyro. In the jaxcone checkout, run: pip install ".[numpyro]"',
        name=error.name,
    ) from error

from jaxcone.numpyro._distribution import UniformCone
from jaxcone.numpyro._reparam import ConeReparam
from jaxcone.numpyro._support import ConeConstraint, ConeTransform
from jaxcone.numpyro._von_mises_fisher import VonMisesFisher

__all__ = ["ConeConstraint", "ConeReparam", "ConeTransform", "UniformCone", "VonMisesFisher"]
