"""Measure peak errors against mpmath: python bench/accuracy.py"""

import argparse
import math

import jax
import mpmath as mp
import numpy as np
from harness import report
from references import reference, vmf_reference
from scipy import special

import jaxcone
from jaxcone import vmf

DIMS = (2, 3, 10, 1000, 10**6, 10**9)
HALF = np.pi / 2


def regions(dim, dtype):
    """(inner angles, angles) by region."""
    step = dim**-0.5
    caps = {
        "narrow": np.geomspace(1e-30, 0.1, 12),
        "acute": np.linspace(0.1, HALF - step, 12),
        "equator": HALF + np.linspace(-1, 1, 12) * step,
        "obtuse": np.linspace(HALF + step, np.pi, 12),
    }
    starts = np.array([1e-10, 0.4, 1.2, HALF - step / 3, 2, 3])
    widths = np.array([[1e-5], [0.04]]) * np.minimum(starts, 1)
    bands = np.tile(starts, 2), (starts + widths).ravel()
    table = {name: (0 * hi, hi) for name, hi in caps.items()} | {"bands": bands}
    return {name: np.array(ends, dtype) for name, ends in table.items()}


def log_fraction_errors(values, dim, lo, hi):
    for value, *ends in zip(np.asarray(values).tolist(), lo, hi, strict=True):
        yield abs(value - reference.log_fraction(dim, *ends)) / reference.unit(dim, *ends, hi.dtype)


def ours(dim, lo, hi):
    return log_fraction_errors(jaxcone.log_cone_fraction(dim, hi, inner_angle=lo), dim, lo, hi)


def errors_with(betainc):
    def errors(dim, lo, hi):
        def fraction(theta):
            half = (
                np.asarray(betainc(*np.array([(dim - 1) / 2, 0.5], hi.dtype), np.sin(theta) ** 2))
                / 2
            )
            return np.where(theta <= HALF, half, 1 - half)

        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.nan_to_num(np.log(fraction(hi) - fraction(lo)), nan=np.inf, neginf=np.inf)
        return log_fraction_errors(values, dim, lo, hi)

    return errors


def inverse(dim, lo, hi):
    targets = np.array([float(reference.log_fraction(dim, 0, angle)) for angle in hi], hi.dtype)
    found = np.asarray(jaxcone.angle_from_log_fraction(dim, targets))
    return log_fraction_errors(targets, dim, 0 * lo, found)


def quantile(dim, lo, hi):
    """The least number of eps by which θ must be widened to bracket the true quantile."""
    eps = float(np.finfo(hi.dtype).eps)
    for level in np.array([1e-4, 0.7], hi.dtype):
        found = jaxcone.angle_quantile(level, dim, hi, inner_angle=lo).tolist()
        for theta, *ends in zip(found, lo.tolist(), hi.tolist(), strict=True):
            excess = reference.cdf(dim, theta, *ends) - float(level)
            for count in (1, 2, 3, 4, 6, 8, 16, 32, math.inf):
                moved = min(max(theta * (1 - math.copysign(count * eps, excess)), ends[0]), ends[1])
                if excess * (reference.cdf(dim, moved, *ends) - float(level)) <= 0:
                    yield count
                    break


def at_median(function, exact, scale):
    def errors(dim, lo, hi):
        theta = np.asarray(jaxcone.angle_quantile(0.5, dim, hi, inner_angle=lo))
        values = function(theta, dim, hi, inner_angle=lo).tolist()
        for value, *point in zip(values, theta, lo, hi, strict=True):
            truth = exact(dim, *point)
            yield abs(value - truth) / scale(truth) / float(np.finfo(hi.dtype).eps)

    return errors


def mean_cosine(dim, lo, hi):
    for value, *ends in zip(
        jaxcone.mean_cosine(dim, hi, inner_angle=lo).tolist(), lo, hi, strict=True
    ):
        yield abs(value - reference.mean_cosine(dim, *ends)) / float(np.finfo(hi.dtype).eps)


BY_REGION = {
    "`log_cone_fraction`": ours,
    "JAX `betainc`": errors_with(jax.scipy.special.betainc),
    "SciPy `betainc`": errors_with(special.betainc),
}
OVERALL = {
    "`angle_from_log_fraction`, units": inverse,
    "`angle_quantile`, relative eps (rounded up)": quantile,
    "`angle_cdf`, absolute eps": at_median(jaxcone.angle_cdf, reference.cdf, lambda _: 1),
    "`angle_logpdf`, eps·(1 + size)": at_median(
        jaxcone.angle_logpdf, lambda *a: mp.log(reference.density(*a)), lambda x: 1 + abs(x)
    ),
    "`mean_cosine`, absolute eps": mean_cosine,
}


def intersection(dim, dtype):
    cases = reference.intersection_cases(dim, dtype)
    for value, case in zip(
        jaxcone.log_intersection_fraction(dim, *cases.T).tolist(), cases, strict=True
    ):
        truth = reference.log_intersection(dim, *case.tolist())
        yield abs(value - truth) / (1 + abs(truth)) / float(np.finfo(dtype).eps)


def samples(dim, dtype):
    """The worst norm and the worst angle of rim samples about random axes, in eps."""
    rng, count = np.random.default_rng(0), 4 * 10**6 // dim
    axes, angles = (
        rng.normal(size=(count, dim)).astype(dtype),
        rng.uniform(0, np.pi, count).astype(dtype),
    )
    x = np.asarray(jaxcone.sample_rim(jax.random.key(0), axes, angles), np.longdouble)
    errors = np.sqrt((x * x).sum(-1)) - 1, reference.split(x, axes)[0] - angles
    return [abs(error) / np.finfo(dtype).eps for error in errors]


def separations(dim, dtype, layout):
    """The errors, in eps, of angles from 10⁻⁸ to 1 away from 0 and from π."""
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=dim) + np.geomspace(1e-8, 1, 120)[:, None] * rng.normal(
        size=(120, dim)
    )
    vectors = rng.permutation(vectors * rng.choice([-1, 3], (120, 1))).astype(dtype)
    pair = vectors[:90, None], vectors[None, 90:]
    found = jaxcone.angle_between(*(pair if layout == "pairwise" else np.broadcast_arrays(*pair)))
    return (abs(np.asarray(found) - reference.split(*pair)[0]) / np.finfo(dtype).eps).ravel()


def peak(errors):
    worst = float(np.max(np.float64(list(errors))))
    return "fails" if math.isinf(worst) else f"{worst:.1f}" if worst < 100 else f"{worst:.0e}"


def tables(dtype):
    grid = {dim: regions(dim, dtype) for dim in DIMS}
    columns = [f"n = {dim}" if dim < 10**4 else f"n = 1e{round(math.log10(dim))}" for dim in DIMS]
    first = [
        [region, name, *(peak(errors(dim, *grid[dim][region])) for dim in DIMS)]
        for region in grid[2]
        for name, errors in BY_REGION.items()
    ]
    second = [
        [
            name,
            *(peak(e for ends in grid[dim].values() for e in errors(dim, *ends)) for dim in DIMS),
        ]
        for name, errors in OVERALL.items()
    ]
    lenses = [peak(intersection(dim, dtype)) if 2 < dim <= 10**6 else "–" for dim in DIMS]
    second.append(["`log_intersection_fraction`, eps·(1 + size)", *lenses])
    drawn = [map(peak, samples(dim, dtype)) if dim <= 10**6 else "––" for dim in DIMS]
    names = "`sample_rim` norm, eps", "`sample_rim` angle, absolute eps"
    second += [list(row) for row in zip(names, *drawn, strict=True)]
    for function in (vmf.log_normalizer, vmf.mean_cosine, vmf.entropy, vmf.kl_divergence):
        is_pair = function is vmf.kl_divergence
        errors = vmf_reference.divergence_errors if is_pair else vmf_reference.errors
        peaks = [peak(errors(function, n, dtype)) if n <= 10**6 else "–" for n in DIMS]
        second.append([f"`vmf.{function.__name__}`, units", *peaks])
    for function in (vmf.log_normalizer, vmf.mean_cosine, vmf.entropy):
        errors = (vmf_reference.sphere_errors(function, n, dtype) for n in DIMS[:-1])
        second.append([f"`vmf.{function.__name__}`, whole sphere, units", *map(peak, errors), "–"])
    for name, errors, function in (
        ("`vmf.log_mgf`, eps·(1 + size + length of z)", vmf_reference.mgf_errors, vmf.log_mgf),
        ("`slerp`, eps·(1 + the angle turned)", reference.slerp_errors, jaxcone.slerp),
        (
            "`log_map`, relative eps, and `exp_map`, eps·(1 + the angle turned)",
            lambda maps, *rest: reference.map_errors(*maps, *rest).ravel(),
            (jaxcone.exp_map, jaxcone.log_map),
        ),
        ("`vmf.angle_logsf`, units", vmf_reference.survival_errors, vmf.angle_logsf),
        (
            "`vmf.mean_cosine_distance`, relative eps",
            vmf_reference.distance_errors,
            vmf.mean_cosine_distance,
        ),
    ):
        second.append(
            [name, *(peak(errors(function, n, dtype)) if n <= 1000 else "–" for n in DIMS)]
        )
    for layout in ("rows", "pairwise"):
        peaks = [peak(separations(n, dtype, layout)) if n <= 1000 else "–" for n in DIMS]
        second.append([f"`angle_between`, {layout}, absolute eps", *peaks])
    return [
        f"### {dtype.__name__}",
        report.table(["Region", "Log fraction, units", *columns], first),
        report.table(["All regions", *columns], second),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--docs", action="store_true", help="also rewrite docs/accuracy.md")
    page = "accuracy.md" if parser.parse_args().docs else None
    parts = [report.hardware()]
    for dtype in (np.float32, np.float64):
        with jax.enable_x64(dtype == np.float64):
            parts += tables(dtype)
    report.publish("accuracy.md", "\n\n".join(parts), page, "measured")


if __name__ == "__main__":
    main()
