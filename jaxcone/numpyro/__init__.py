"""The uniform law on a cone as a NumPyro distribution. Needs the `numpyro` extra."""

try:
    import numpyro as _  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'jaxcone.numpyro needs NumPyro. In the jaxcone checkout, run: pip install ".[numpyro]"',
        name=error.name,
    ) from error

from jaxcone.numpyro._distribution import UniformCone
from jaxcone.numpyro._support import ConeConstraint, ConeTransform

__all__ = ["ConeConstraint", "ConeTransform", "UniformCone"]
