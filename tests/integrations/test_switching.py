"""The calls that take the place of SciPy's and sambal's, and how they differ."""

import jax
import numpy as np
import pytest
from scipy import stats
from switching import assert_agree, rows_for

from jaxcone import vmf

UNOPTIMISED = True
pytestmark = pytest.mark.usefixtures("default_promotion")


@pytest.fixture
def _seeded_scipy():
    state = np.random.get_state()
    np.random.seed(0)
    yield
    np.random.set_state(state)


@pytest.mark.slow(but="logpdf|on_cap", most=None)
@pytest.mark.usefixtures("_seeded_scipy")
@pytest.mark.parametrize(("theirs", "ours"), rows_for("stats") + rows_for("sambal"))
def test_each_row(theirs, ours):
    sambal = pytest.importorskip("sambal") if "sambal" in theirs else None
    assert_agree(theirs, ours, stats=stats, sambal=sambal, rng=np.random.default_rng(0))


@pytest.mark.slow
def test_a_wrong_row_would_be_noticed():
    with pytest.raises(AssertionError, match="two-sample"):
        assert_agree("vmf.sample(key, mu, 30.0, (4000,))", "vmf.sample(key, mu, kappa, (4000,))")


@pytest.mark.slow
def test_what_differs():
    mu = np.array([0.0, 1.0])
    for x, axis, kappa in ((mu, 2 * mu, 1.0), (mu, mu, 0.0), (2 * mu, mu, 1.0)):
        with pytest.raises(ValueError, match=r"unit vector|kappa"):
            stats.vonmises_fisher(axis, kappa).logpdf(x)
        assert vmf.log_prob(x, axis, kappa) == vmf.log_prob(mu, mu, kappa)
    points = np.float64(vmf.sample(jax.random.key(0), mu, 5.0, (3, 10)))
    with pytest.raises(ValueError, match="two dimensional"):
        stats.vonmises_fisher.fit(points)
    assert vmf.fit(points)[1].shape == (3,)
