"""Whether an entrant's output is right. The bounds are wide, to admit approximate functions."""

import numpy as np
from references import reference
from scipy import stats

ROWS = 512
SIGNIFICANCE = 1e-6


def cotangent(case, axis):
    """The unit axis in each row. The gradients then have closed forms, whatever the noise was."""
    return np.broadcast_to(
        axis / np.linalg.norm(axis, axis=-1, keepdims=True), (case.rows, case.dim)
    )


def _is_uniform(levels):
    return stats.kstest(levels, "uniform").pvalue > SIGNIFICANCE


def _are_isotropic(tangents, units):
    """Along any direction across its axis, a uniform tangent's coordinate has a beta law."""
    dim = units.shape[-1]
    probes = np.eye(1, dim)[0], np.eye(1, dim, dim - 1)[0], np.ones(dim)
    across = (reference.split(probe + 0 * units, units)[1] for probe in probes)
    law = stats.beta(dim / 2 - 1, dim / 2 - 1, -1, 2)
    return all(_is_uniform(law.cdf(np.float64((tangents * x).sum(-1)))) for x in across)


def _is_near(found, expected, slack=0.0):
    return np.linalg.norm(found - expected) <= 0.03 * np.linalg.norm(expected) + slack


def _gradient_fault(x, axis, chosen, slopes, gradients):
    """`slopes` holds the derivative of x·μ in the angle, for the chosen rows."""
    in_axis, in_angle = gradients
    if axis.ndim == 1:
        total = x.sum(0, np.float64)
        # The chosen rows estimate the sum over all of them.
        slack = 6 * slopes.std() / np.sqrt(len(slopes))
        angle_is_right = _is_near(in_angle / len(x), slopes.mean(), slack)
    else:
        total, axis, in_axis = x[chosen], axis[chosen], in_axis[chosen]
        angle_is_right = _is_near(in_angle[chosen], slopes)
    # As x·μ does not depend on the axis, μ·dx = −x·dμ.
    length = np.linalg.norm(np.float64(axis), axis=-1, keepdims=True)
    along = (total * np.float64(axis)).sum(-1, keepdims=True) * axis / length**2
    if not _is_near(in_axis * length, along - total):
        return "the gradient in the axis is wrong"
    return None if angle_is_right else "the gradient in the angle is wrong"


def fault(case, axis, angle, output, fills_cone=False):
    """What is wrong with points on the rim, or throughout the cone, or None."""
    x, gradients = output if case.gradient else (output, ())
    if x.shape != (case.rows, case.dim) or not all(np.isfinite(y).all() for y in (x, *gradients)):
        return "the output is not finite, or has the wrong shape"
    chosen = np.linspace(0, case.rows - 1, min(ROWS, case.rows), dtype=int)
    units = reference.normalise(np.broadcast_to(axis, x.shape)[chosen])
    edges = np.float64(np.broadcast_to(angle, case.rows)[chosen])
    theta, tangents = map(np.float64, reference.split(x[chosen], units))
    slopes = -np.sin(theta)
    if abs(np.linalg.norm(x[chosen], axis=-1) - 1).max() > 1e-3:
        return "the points are not unit vectors"
    if (theta - edges if fills_cone else abs(theta - edges)).max() > 1e-3:
        return "the points are at the wrong angle"
    if not _are_isotropic(tangents, units):
        return "the tangents are not uniform"
    if fills_cone:
        cdfs = {edge: reference.angle_cdf(case.dim, 0, edge) for edge in set(edges)}
        levels = np.array([cdfs[edge](own) for edge, own in zip(edges, theta, strict=True)])
        if not _is_uniform(levels):
            return "the angles have the wrong distribution"
        slopes *= levels * (np.sin(edges) / np.sin(theta)) ** (case.dim - 2)
    return _gradient_fault(x, axis, chosen, slopes, gradients) if case.gradient else None
