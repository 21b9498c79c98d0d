"""Seeded sets of vectors with the structure that real data has, and Gaussian data lacks."""

import numpy as np


def _centre(rng, dim):
    kinds = [
        rng.normal(size=dim),
        rng.random(dim),
        np.ones(dim),
        rng.choice([-1.0, 1.0], dim),
        np.eye(1, dim, rng.integers(dim))[0],
        np.append([0.6, 0.8], np.full(dim - 2, 10 ** rng.uniform(-7, -3))),
    ]
    return kinds[rng.integers(len(kinds))]


def _nudge(rng, dim):
    kinds = [
        np.zeros(dim),
        rng.normal(size=dim),
        np.ones(dim),
        np.eye(1, dim, rng.integers(dim))[0],
    ]
    return kinds[rng.integers(len(kinds))]


def clustered_vectors(seed, count, dim, dtype=np.float32):
    """Copies of a few centres, some nudged a little, and each with a sign and a length."""
    rng = np.random.default_rng(seed)
    centres = [_centre(rng, dim) for _ in range(rng.integers(1, 4))]
    widest = rng.uniform(-6, 0)
    rows = [
        centres[rng.integers(len(centres))] + 10 ** (widest - rng.exponential(1)) * _nudge(rng, dim)
        for _ in range(count)
    ]
    return (rows * rng.choice([1, 1, 1, -1, 3, 1e-20], (count, 1))).astype(dtype)


def overlapping_weights(seed, sets, count, dtype=np.float32):
    """Blocks, strides and single points, with equal, two-valued or widely spread weights."""
    rng, index = np.random.default_rng(seed), np.arange(count)

    def one_set():
        start, step = rng.integers(count), rng.integers(1, 5)
        masks = [index >= start, index <= start, index % step == start % step, index == start]
        sizes = [1.0, 0.3 + index % 2, rng.random(count), np.exp(-30 * rng.random(count))]
        return masks[rng.integers(4)] * sizes[rng.integers(4)]

    return np.array([one_set() for _ in range(sets)], dtype)
