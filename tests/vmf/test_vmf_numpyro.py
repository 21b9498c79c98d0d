"""`VonMisesFisher` inside NumPyro."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
import pytest
import statistical
from numpyro import infer
from numpyro.contrib.control_flow import scan
from numpyro.diagnostics import effective_sample_size
from numpyro.infer.util import log_density
from references import reference, vmf_reference
from scipy import integrate, stats

from jaxcone.numpyro import UniformCone, VonMisesFisher

UNOPTIMISED = True
pytestmark = pytest.mark.usefixtures("default_promotion")
KEY = jax.random.key(16)
AXES = np.float32([[0.6, 0, 0.8], [0, -1, 0]])


@pytest.mark.slow
def test_batches_moments_entropy_and_divergence():
    kappa = np.float32([[0], [2], [50]])
    distribution = pickle.loads(pickle.dumps(VonMisesFisher(3 * AXES, kappa, validate_args=True)))
    assert (distribution.batch_shape, distribution.event_shape, distribution.has_rsample) == (
        (3, 2),
        (3,),
        True,
    )
    other = VonMisesFisher(AXES[0], 4.0)

    @jax.jit
    def probe(distribution):
        x = distribution.sample(KEY, (20_000,))
        density = distribution.log_prob(x)
        found = x, (x - distribution.mean) ** 2, -density, density - other.log_prob(x)
        return found, (
            distribution.mean,
            distribution.variance,
            distribution.entropy(),
            dist.kl_divergence(distribution, other),
        )

    for values, expected in zip(*jax.device_get(probe(distribution)), strict=True):
        assert expected.shape == values.shape[1:]
        statistical.assert_mean(values, expected, 1e-6)


def test_the_support_and_numpyros_own():
    support = VonMisesFisher(AXES[0], 1.0).support
    assert support([[0.577, 0.577, 0.577], [1, 1, 1], [0, 0, 0]]).tolist() == [True, False, False]
    assert support(support.feasible_like(AXES)).all()
    with pytest.raises(NotImplementedError):
        dist.biject_to(dist.constraints.sphere)
    with pytest.raises(ValueError, match="VonMisesFisher: `concentration`"):
        VonMisesFisher(AXES[0], -1.0, validate_args=True)
    with pytest.raises(ValueError, match=r"vmf\.log_prob: `concentration`"):
        VonMisesFisher(AXES[0], -1.0, validate_args=False).log_prob(AXES)


@pytest.mark.slow(but="2]")
@pytest.mark.parametrize("dim", [2, 9])
def test_the_unconstrained_density_integrates_to_one(dim):
    transform, radii = dist.biject_to(VonMisesFisher.support), np.linspace(0, 9, 2000)
    y = np.float32(radii[:, None] * np.eye(dim)[0])
    centre = (transform.inv(y[1]) + transform.inv(-y[1])) / 2
    jacobian = np.exp(transform.log_abs_det_jacobian(centre + y, None))
    assert integrate.simpson(jacobian * radii ** (dim - 1), x=radii) == pytest.approx(1, abs=1e-5)
    np.testing.assert_allclose(transform(transform.inv(y[1:])), y[1:] / radii[1:, None], atol=1e-6)


def conjugate(axis, kappa, seen, strength):
    """The posterior is von Mises–Fisher too, with kappa·axis + strength·seen for both."""
    x = numpyro.sample("x", VonMisesFisher(axis, kappa))
    numpyro.sample("y", VonMisesFisher(x, strength), obs=seen)


@pytest.mark.slow(most=1)
@pytest.mark.parametrize("dim", [2, 3, 500])
def test_nuts_with_no_set_up_even_at_the_antipode(dim):
    axis = np.float32(reference.normalise(np.arange(1, dim + 1)))
    lengths = {"num_warmup": 500, "num_samples": 10_000, "thinning": 10}
    mcmc = infer.MCMC(infer.NUTS(conjugate), **lengths, progress_bar=False, jit_model_args=True)
    for kappa, pull in [(0, 0), (dim, 0), (1, 1 + 10 * dim)]:
        mcmc.run(KEY, *(jnp.float32(x) for x in (axis, kappa, -axis, pull)))
        centre = axis * (np.sign(kappa - pull) or 1)
        theta, tangent = reference.split(mcmc.get_samples()["x"], centre)
        assert effective_sample_size(np.float64(theta)[None]) > len(theta) / 2
        statistical.assert_follows(theta, vmf_reference.angle_cdf(dim, abs(kappa - pull)))
        statistical.assert_uniform_tangent(tangent, centre)


@pytest.mark.slow
def test_it_is_a_guide_that_learns_its_axis_and_concentration():
    def guide(axis, *_):
        own = numpyro.param("kappa", 1.0, constraint=dist.constraints.positive)
        centre = numpyro.param("axis", axis, constraint=VonMisesFisher.support)
        numpyro.sample("x", VonMisesFisher(centre, own))

    optimiser = optax.adam(optax.cosine_decay_schedule(0.1, 1500))
    svi = infer.SVI(conjugate, guide, optimiser, infer.TraceMeanField_ELBO(32))
    found = svi.run(KEY, 1500, AXES[0], 6.0, AXES[1], 8.0, progress_bar=False).params
    np.testing.assert_allclose(found["axis"], 0.6 * AXES[0] + 0.8 * AXES[1], atol=0.02)
    assert found["kappa"] == pytest.approx(10, rel=0.03)


@pytest.mark.slow
def test_nuts_finds_the_parameters_of_observed_directions():
    data = stats.vonmises_fisher(np.float64([0, -1, 0]), 20, seed=0).rvs(500).round(4)

    def model():
        axis = numpyro.sample("axis", VonMisesFisher(jnp.eye(3)[1], 0.0))
        kappa = numpyro.sample("kappa", dist.LogNormal(0, 3))
        with numpyro.plate("points", len(data)):
            numpyro.sample("x", VonMisesFisher(axis, kappa), obs=data)

    mcmc = infer.MCMC(infer.NUTS(model), num_warmup=300, num_samples=500, progress_bar=False)
    mcmc.run(KEY)
    axis, kappa = stats.vonmises_fisher.fit(np.float64(reference.normalise(data)))
    np.testing.assert_allclose(mcmc.get_samples()["axis"].mean(0), axis, atol=0.005)
    assert mcmc.get_samples()["kappa"].mean() == pytest.approx(kappa, rel=0.02)


@pytest.mark.slow(most=1)
@pytest.mark.parametrize("start", ["feasible", "mean", "median"])
def test_a_chain_leaves_every_start_on_the_uniform_sphere(start):
    def model():
        numpyro.factor("pull", -5 * numpyro.sample("x", VonMisesFisher(AXES[0], 0.0))[0])

    kernel = infer.NUTS(model, init_strategy=getattr(infer, f"init_to_{start}"))
    mcmc = infer.MCMC(kernel, num_warmup=200, num_samples=3000, thinning=10, progress_bar=False)
    mcmc.run(KEY)
    theta = reference.split(mcmc.get_samples()["x"], [-1, 0, 0])[0]
    statistical.assert_follows(theta, vmf_reference.angle_cdf(3, 5))


@pytest.mark.slow
def test_scans_plates_and_mixtures():
    kappas, seen = np.float32([1, 30]), np.stack([AXES, AXES[::-1]])

    def model():
        def step(_, pair):
            with numpyro.plate("rows", 2):
                return None, numpyro.sample("x", VonMisesFisher(AXES, pair[0]), obs=pair[1])

        scan(step, None, (kappas, seen))

    def density(kappa, cosine):
        return kappa * np.exp(kappa * cosine) / (4 * np.pi * np.sinh(kappa))

    expected = 2 * np.log(density(1, 1) * density(30, 0))
    assert log_density(model, (), {}, {})[0] == pytest.approx(expected, rel=1e-6)
    mixture = dist.Mixture(dist.Categorical(jnp.array([0.3, 0.7])), VonMisesFisher(AXES, kappas))
    expected = 0.3 * density(1, 0) + 0.7 * density(30, 1)
    assert np.exp(mixture.log_prob(AXES[1])) == pytest.approx(expected, rel=1e-5)


def fit_guide(kind, model, *arguments, steps=3000):
    guide = getattr(infer.autoguide, kind)(model)
    svi = infer.SVI(
        model, guide, optax.adam(optax.cosine_decay_schedule(0.05, steps)), infer.Trace_ELBO(8)
    )
    parameters = svi.run(KEY, steps, *arguments, progress_bar=False).params
    return guide.sample_posterior(KEY, parameters, sample_shape=(20_000,))["x"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "dim"),
    [
        *(("AutoLaplaceApproximation", dim) for dim in (2, 3, 8, 500)),
        *(("AutoNormal", dim) for dim in (2, 8, 500)),
        *(("AutoMultivariateNormal", dim) for dim in (3, 20)),
        *(("AutoDelta", dim) for dim in (2, 500)),
    ],
)
def test_automatic_guides_find_a_tight_posterior(kind, dim):
    axis, kappa = np.float32(reference.normalise(np.arange(dim) - dim)), 1000.0 * (dim - 1)
    x = fit_guide(kind, lambda: numpyro.sample("x", VonMisesFisher(axis, kappa)))
    theta = np.float64(reference.split(x, axis)[0])
    spread = 0 if kind == "AutoDelta" else 1000**-0.5
    if kind == "AutoNormal":  # The best diagonal Gaussian has the precision's diagonal.
        spread = np.sqrt(((1 - axis**2) / (kappa * (1 - axis**2) + 48 * axis**2)).sum())
    assert np.sqrt(np.mean(theta**2)) == pytest.approx(spread, abs=0.003)
    assert theta.max() < 0.5


@pytest.mark.slow(most=1)
@pytest.mark.parametrize(
    ("kind", "dim"), [("AutoNormal", 6), ("AutoNormal", 500), ("AutoMultivariateNormal", 8)]
)
def test_automatic_guides_find_a_flat_posterior(kind, dim):
    x = fit_guide(kind, lambda: numpyro.sample("x", VonMisesFisher(jnp.ones(dim), 0.0)))
    assert np.linalg.norm(x.mean(0)) < 0.1


@pytest.mark.slow
def test_numpyros_contract():
    bad = np.full(3, np.nan, "f")
    for make, number in ((VonMisesFisher, -1.0), (UniformCone, 4.0)):
        assert make(bad, number, validate_args=False).event_shape == (3,)
        with numpyro.validation_enabled(False):
            assert make(jnp.asarray(bad), number).event_shape == (3,)
        with numpyro.validation_enabled(True), pytest.raises(ValueError, match="`axis`"):
            make(jnp.asarray(bad), 1.0)
        with pytest.warns(UserWarning, match="Out-of-support"):
            jax.eval_shape(lambda f=make: f(AXES[0], 1.0, validate_args=True).log_prob(2 * AXES))
        assert make.infer_shapes((4, 1, 3), (2,)) == ((4, 2), (3,))
        assert np.isnan(dist.biject_to(make(AXES[0], 1.0).support).inv(bad)).all()
    cones = UniformCone(AXES[1], np.float32([np.pi, np.pi, 3]), np.float32([0, 0.1, 0]))
    found = dist.kl_divergence(VonMisesFisher(AXES[0], 5.0), cones)
    np.testing.assert_allclose(
        found, [5 / np.tanh(5) - 1 - np.log(np.sinh(5) / 5), np.inf, np.inf], 1e-6
    )


@pytest.mark.slow
def test_a_small_variance_is_not_rounded_to_half_precision():
    variance = VonMisesFisher(jnp.float16([0, 0, 1]), jnp.float16(6e4)).variance
    np.testing.assert_allclose(variance, [1 / 6e4, 1 / 6e4, 1 / 6e4**2], 1e-4)
