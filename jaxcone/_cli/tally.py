"""Compare any number of sampled angles with their exact distribution, in fixed memory."""

import importlib.util
from typing import BinaryIO, TypedDict

import numpy as np

from jaxcone._cli.errors import UsageError
from jaxcone._cli.request import Request
from jaxcone._cone import angle_logpdf, angle_quantile

# The KS statistic is read at this many points, and so is short by at most their spacing.
_LEVEL_BINS = 2**20
_PLOT_BINS = 100


def require_matplotlib() -> None:
    if importlib.util.find_spec("matplotlib") is None:
        raise UsageError(
            '--plot needs matplotlib. In the jaxcone checkout, run: pip install ".[plot]"'
        )


class _Cone(TypedDict):
    dim: int
    angle: float
    inner_angle: float


class Tally:
    """Histograms of the angles and of their CDF values."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.cone: _Cone = {
            "dim": request.dim,
            "angle": request.angle,
            "inner_angle": request.inner_angle,
        }
        self.start, self.stop = map(float, angle_quantile(np.array([1e-5, 1 - 1e-5]), **self.cone))
        self.levels = np.zeros(_LEVEL_BINS, np.int64)
        self.angles = np.zeros(_PLOT_BINS, np.int64)

    @property
    def has_width(self) -> bool:
        return self.stop > self.start

    def add(self, angles: np.ndarray, levels: np.ndarray) -> None:
        bins = np.minimum((levels * _LEVEL_BINS).astype(np.int64), _LEVEL_BINS - 1)
        self.levels += np.bincount(bins, minlength=_LEVEL_BINS)
        if self.has_width:
            counts, _ = np.histogram(angles.astype(float), _PLOT_BINS, (self.start, self.stop))
            self.angles += counts

    def ks_statistic(self) -> float:
        empirical = np.cumsum(self.levels) / self.levels.sum()
        return float(np.abs(empirical - np.arange(1, _LEVEL_BINS + 1) / _LEVEL_BINS).max())

    def plot(self, file: BinaryIO, image_format: str) -> None:
        from matplotlib.figure import Figure

        request = self.request
        edges = np.linspace(self.start, self.stop, _PLOT_BINS + 1)
        theta = np.linspace(self.start, self.stop, 500)
        figure = Figure(figsize=(7, 4.2), layout="constrained")
        axes = figure.subplots()
        heights = self.angles / (request.count * np.diff(edges))
        axes.stairs(heights, edges, fill=True, alpha=0.5, label=f"{request.count:,} samples")
        exact = np.exp(np.asarray(angle_logpdf(theta, **self.cone), np.float64))
        axes.plot(theta, exact, "k", label="exact density")
        axes.set_xlabel("angle from the axis (radians)")
        axes.set_ylabel("probability density")
        axes.set_title(f"n = {request.dim}, angles {request.inner_angle:g} to {request.angle:g}")
        axes.legend()
        figure.savefig(file, format=image_format, dpi=130)
