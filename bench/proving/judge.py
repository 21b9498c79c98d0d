"""Whether an entrant's output is right. The bounds are wide, to admit approximate functions.

An output may be hundreds of megabytes, so only some of its rows, and a few sums, leave the device.
"""

import jax
import jax.numpy as jnp
import numpy as np
from references import reference
from scipy import stats
from workloads.geometry import Geometry

ROWS = 512
SIGNIFICANCE = 1e-6
_STEP = 1e-6  # This is the step of a finite difference in float64.


def _judged_rows(case):
    """Evenly spaced rows, which end with the last, where a kernel is likeliest to go wrong."""
    step = max(case.rows // ROWS, 1)
    return slice((case.rows - 1) % step, None, step)


def arguments(case):
    """The case's arguments, with a cotangent for which a few rows tell the right gradients."""
    given = list(case.arguments())
    if case.gradient and isinstance(case, Geometry):
        # The gradient in a shared argument then comes from the judged rows alone.
        rows = _judged_rows(case)
        given[-1] = jnp.zeros_like(given[-1]).at[rows].set(given[-1][rows])
    elif case.gradient:
        # With the unit axis, the gradients have closed forms, whatever the noise was.
        unit = given[1] / jnp.linalg.norm(given[1], axis=-1, keepdims=True)
        given[-1] = jnp.broadcast_to(unit, given[-1].shape)
    return given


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


def _gradient_fault(case, total, axis, slopes, gradients):
    """`total` sums the points of each cone. `slopes` holds the derivative of x·μ in the angle."""
    in_axis, in_angle = gradients
    if case.is_per_row:
        angle_is_right = _is_near(in_angle, slopes)
    else:
        # The judged rows estimate the sum over all of them.
        slack = 6 * slopes.std() / np.sqrt(len(slopes))
        angle_is_right = _is_near(in_angle / case.rows, slopes.mean(), slack)
    # As x·μ does not depend on the axis, μ·dx = −x·dμ.
    length = np.linalg.norm(axis, axis=-1, keepdims=True)
    along = (total * axis).sum(-1, keepdims=True) * axis / length**2
    if not _is_near(in_axis * length, along - total):
        return "the gradient in the axis is wrong"
    return None if angle_is_right else "the gradient in the angle is wrong"


def _draw_fault(case, axis, angle, x, total, gradients, fills_cone):
    """What is wrong with points on the rim, or throughout the cone, or None."""
    units = reference.normalise(np.broadcast_to(axis, x.shape))
    edges = np.broadcast_to(angle, len(x))
    theta, tangents = map(np.float64, reference.split(x, units))
    slopes = -np.sin(theta)
    if abs(np.linalg.norm(x, axis=-1) - 1).max() > 1e-3:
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
    return _gradient_fault(case, total, axis, slopes, gradients) if gradients else None


def _geometry_fault(case, inputs, cotangent, value, gradients):
    """The value against the usual formula in float64, and the gradients against its differences."""
    expected = case.function.by_hand(np, *inputs)
    if not abs(value - expected).max() <= 1e-3 * expected.std():
        return "the value is wrong"
    rng = np.random.default_rng(0)
    for place, gradient in enumerate(gradients):

        def moved(step, place=place):
            own = [x + step if i == place else x for i, x in enumerate(inputs)]
            return np.vdot(cotangent, case.function.by_hand(np, *own))

        # A random step finds a wrong direction, and one along the gradient a wrong length.
        steps = [x / x.std() for x in (rng.normal(size=gradient.shape), gradient) if x.any()]
        for step in steps:
            slope = (moved(_STEP * step) - moved(-_STEP * step)) / (2 * _STEP)
            if not _is_near(np.vdot(gradient, step), slope, 0.01 * np.linalg.norm(gradient)):
                return f"the gradient in argument {place + 1} is wrong"
    return None


def fault(case, given, output, fetch=np.asarray, fills_cone=False):
    """What is wrong with an output for these `arguments`, or None. `fetch` gets it to the host."""
    value, gradients = output if case.gradient else (output, ())
    is_geometry, rows = isinstance(case, Geometry), _judged_rows(case)
    # A sum is finite only if each of its terms is.
    sums = [fetch(x.sum()) for x in (value, *gradients)]
    if value.shape[0] != case.rows or not np.isfinite(sums).all():
        return "the output is not finite, or has the wrong shape"

    def excerpts(arrays, fetch, first_has_rows):
        return [
            np.float64(fetch(x[rows] if case.is_per_row or (first_has_rows and not place) else x))
            for place, x in enumerate(arrays)
        ]

    x, gradients = np.float64(fetch(value[rows])), excerpts(gradients, fetch, is_geometry)
    if is_geometry:
        inputs = excerpts(given[:-1] if case.gradient else given, jax.device_get, True)
        cotangent = np.float64(given[-1][rows]) if case.gradient else None
        return _geometry_fault(case, inputs, cotangent, x, gradients)
    total = x if case.is_per_row or not case.gradient else np.float64(fetch(value.sum(0)))
    cone = excerpts(given[1:3], jax.device_get, False)
    return _draw_fault(case, *cone, x, total, gradients, fills_cone)
