"""`UniformCone` inside NumPyro."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import statistical
from numpyro.contrib.control_flow import scan
from numpyro.diagnostics import effective_sample_size
from numpyro.distributions.batch_util import vmap_over
from numpyro.infer import (
    MCMC,
    NUTS,
    SVI,
    Predictive,
    Trace_ELBO,
    autoguide,
    init_to_feasible,
    init_to_mean,
)
from references import reference
from scipy import integrate

import jaxcone
from jaxcone.numpyro import ConeConstraint, UniformCone

UNOPTIMISED = True
pytestmark = pytest.mark.usefixtures("default_promotion")
KEY = jax.random.key(10)
AXIS = np.float32([1, -2, 0.5, -3])
UNIT = AXIS / np.linalg.norm(AXIS)


@pytest.mark.slow
def test_batches_moments_and_entropy():
    axes, lo, hi = (
        np.stack([AXIS, np.eye(4, dtype="f")[0]])[:, None],
        np.float32([0, 1, 2]),
        np.float32([0.5, 2, 2]),
    )
    cone = UniformCone(axes, hi, lo)
    assert (cone.batch_shape, cone.event_shape, cone.has_rsample) == ((2, 3), (4,), True)
    x = jax.jit(lambda d: d.sample(KEY, (40_000,)))(cone)
    statistical.assert_uniform_in_cone(x[:, 0, 1], AXIS, 1, 2)
    statistical.assert_mean(x, np.asarray(cone.mean), 1e-6)
    statistical.assert_mean((x - cone.mean) ** 2, np.asarray(cone.variance), 1e-6)
    area = np.pi * (2 * (hi - lo) - np.sin(2 * hi) + np.sin(2 * lo))
    np.testing.assert_allclose(np.exp(cone.entropy()), [area] * 2, rtol=1e-5)
    np.testing.assert_allclose(cone.log_prob(x[0])[:, :2], -cone.entropy()[:, :2], rtol=1e-6)


def test_the_variance_of_a_tiny_cone_keeps_its_relative_accuracy():
    variance = UniformCone([0.0, 0.0, 1.0], 1e-5).variance
    np.testing.assert_allclose(variance, [1e-10 / 4, 1e-10 / 4, 1e-20 / 48], rtol=1e-5)


def test_support_and_validation():
    cone = UniformCone(AXIS, 1.0, validate_args=True)
    points = np.stack([UNIT, -UNIT, 2 * UNIT, 0 * UNIT])
    assert cone.support(points).tolist() == [True, False, False, False]
    assert cone.support(cone.support.feasible_like(points)).all()
    assert cone.support.eq(UniformCone(AXIS, 1.0).support)
    assert not cone.support.eq(UniformCone(AXIS, 2.0).support)
    with pytest.warns(UserWarning, match="Out-of-support"):
        assert cone.log_prob(-UNIT) == -np.inf
    with pytest.raises(ValueError, match=r"UniformCone: `angle`.*degrees"):
        UniformCone(AXIS, 45.0, validate_args=True)
    # NumPyro 0.21 validates only if asked, and the error then waits for the first use.
    with pytest.raises(ValueError, match=r"sample_cone: `angle`.*degrees"):
        UniformCone(AXIS, 45.0, validate_args=False).sample(KEY)


def test_kl_divergence():
    def kl(apart, p, q):
        first = UniformCone([np.sin(apart), 0, np.cos(apart)], *p)
        return float(dist.kl_divergence(first, UniformCone([0.0, 0.0, 3.0], *q)))

    def log_area(hi, lo):
        return np.log(np.cos(lo) - np.cos(hi))

    for apart, p, q in [
        (0.3, (0.5, 0), (1, 0)),
        (0, (1, 0.5), (1, 0.5)),
        (1.5, (0.2, 0), (2, 1)),
        (3, (3, 2.5), (1, 0)),
    ]:
        assert kl(apart, p, q) == pytest.approx(log_area(*q) - log_area(*p), abs=1e-5)
    for apart, p, q in [(0.6, (0.5, 0), (1, 0)), (0, (1, 0), (1, 0.5)), (0, (1, 1), (2, 0))]:
        assert kl(apart, p, q) == np.inf


@pytest.mark.slow(but="2]")
@pytest.mark.parametrize("dim", [2, 3, 20])
def test_the_transform_inverts_and_has_the_surface_jacobian(dim, x64):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(10, dim - 1)) * np.geomspace(0.3, 1.5, 10)[:, None] / dim**0.5

    @jax.jit
    def probe(axis, lo, hi):
        transform = dist.biject_to(UniformCone(axis, hi, lo).support)
        x, jacobians = transform(y), jax.vmap(jax.jacfwd(transform))(y)
        log_volume = jnp.linalg.slogdet(jacobians.mT @ jacobians)[1] / 2
        return (
            transform.codomain(x),
            transform.inv(x),
            transform.log_abs_det_jacobian(y, x),
            log_volume,
        )

    for last, lo, hi in [(1.0, 0.0, 1.0), (-9.0, 0.0, np.pi), (0.0, 0.2, 2.0)]:
        inside, back, log_jacobian, log_volume = probe(
            np.append(rng.normal(size=dim - 1), last), lo, hi
        )
        assert inside.all()
        np.testing.assert_allclose(back, y, atol=1e-6)
        np.testing.assert_allclose(log_jacobian, log_volume, atol=1e-6)


@pytest.mark.slow(keep=r"\[posterior")
@pytest.mark.parametrize(
    "case", [(0, 0.7, 0), (0, 2, 6), (1, 2, 0)], ids=["prior", "posterior", "hollow prior"]
)
def test_nuts_recovers_priors_and_a_known_posterior(case):
    def model(lo, hi, pull):
        x = numpyro.sample("x", UniformCone(AXIS, hi, lo))
        numpyro.sample("y", dist.Normal(x, 1).to_event(1), obs=pull * UNIT)

    lengths = {"num_warmup": 500, "num_samples": 12_000}
    mcmc = MCMC(NUTS(model), **lengths, progress_bar=False, jit_model_args=True)
    mcmc.run(KEY, *jnp.asarray(case, "float32"))
    assert_posterior(mcmc, *np.float32(case).tolist())


def assert_posterior(mcmc, lo, hi, pull):
    theta, tangent = reference.split(mcmc.get_samples()["x"][::8], AXIS)
    assert effective_sample_size(np.float64(theta)[None]) > len(theta) / 2
    grid = np.linspace(lo, hi, 2001)
    mass = integrate.cumulative_trapezoid(
        np.sin(grid) ** 2 * np.exp(pull * np.cos(grid)), initial=0
    )
    statistical.assert_follows(theta, lambda t: np.interp(t, grid, mass / mass[-1]))
    statistical.assert_uniform_tangent(tangent, AXIS)


@pytest.mark.slow
def test_posterior_samples_follow_a_cone_that_is_itself_latent():
    def model():
        angle = numpyro.sample("angle", dist.Uniform(0.1, 2))
        numpyro.sample("x", UniformCone(AXIS, angle))

    start = numpyro.infer.util.initialize_model(KEY, model)
    for logit in (-3.0, 3.0):
        found = start.postprocess_fn({"angle": jnp.float32(logit), "x": jnp.full(3, 5.0)})
        assert jaxcone.angle_between(found["x"], AXIS) == pytest.approx(
            float(found["angle"]), abs=1e-5
        )


def pulled_model():
    x = numpyro.sample("x", UniformCone(jnp.eye(4)[0], np.pi))
    numpyro.factor("pull", 20 * x @ UNIT)


@pytest.mark.slow
def test_svi_learns_a_guides_axis_and_angle():
    def guide():
        axis = numpyro.param("axis", jnp.eye(4)[0])
        angle = numpyro.param("angle", 1.5, constraint=dist.constraints.interval(0, np.pi))
        numpyro.sample("x", UniformCone(axis, angle))

    optimiser = numpyro.optim.Adam(lambda step: 0.05 * 0.997**step)
    found = SVI(pulled_model, guide, optimiser, Trace_ELBO(16)).run(KEY, 1500, progress_bar=False)
    angles = np.linspace(0.3, 0.8, 501)
    area = (2 * angles - np.sin(2 * angles)) / 4
    best = angles[np.argmax(20 * np.sin(angles) ** 3 / (3 * area) + np.log(area))]
    assert reference.split(found.params["axis"], AXIS)[0] < 0.03
    assert found.params["angle"] == pytest.approx(best, abs=0.02)


@pytest.mark.slow
def test_an_automatic_guide_can_start_on_the_axis():
    guide = autoguide.AutoDelta(pulled_model, init_loc_fn=init_to_feasible)
    found = SVI(pulled_model, guide, numpyro.optim.Adam(0.02), Trace_ELBO()).run(
        KEY, 600, progress_bar=False
    )
    assert reference.split(guide.median(found.params)["x"], AXIS)[0] < 0.03


@pytest.mark.slow
def test_plate_and_predictive():
    def model():
        angle = numpyro.sample("angle", dist.Uniform(0.1, 1))
        with numpyro.plate("rows", 5):
            numpyro.sample("x", UniformCone(AXIS, angle))

    draws = Predictive(model, num_samples=400)(KEY)
    assert draws["x"].shape == (400, 5, 4)
    whole = reference.angle_cdf(4, 0, np.pi)
    levels = (
        whole(np.float64(reference.split(draws["x"], AXIS)[0])) / whole(draws["angle"])[:, None]
    )
    statistical.assert_follows(levels.ravel(), lambda u: u)
    start = numpyro.infer.util.initialize_model(KEY, model).param_info
    assert start.z["x"].shape == (5, 3)
    assert np.isfinite(start.potential_energy)


def test_the_module_is_imported_on_demand_and_names_its_extra():
    assert jaxcone.numpyro.UniformCone is UniformCone
    program = "import sys; sys.modules['numpyro'] = None; import jaxcone; jaxcone.numpyro"
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert 'pip install ".[numpyro]"' in run.stderr


def whole_sphere(dim):
    numpyro.sample("x", UniformCone(jnp.ones(dim), np.pi))


@pytest.mark.slow
@pytest.mark.parametrize("dim", [50, 1000])
def test_nuts_finds_the_equator_of_the_whole_sphere(dim):
    mcmc = MCMC(NUTS(whole_sphere), num_warmup=300, num_samples=600, progress_bar=False)
    mcmc.run(KEY, dim)
    theta = np.float64(reference.split(mcmc.get_samples()["x"], np.ones(dim))[0])
    independent = min(effective_sample_size(theta[None]), len(theta))
    assert independent > 30
    assert abs(theta.mean() - np.pi / 2) < statistical.SIGMAS / np.sqrt(dim * independent)


@pytest.mark.slow
def test_an_automatic_guide_finds_it_too():
    guide = autoguide.AutoNormal(whole_sphere)
    optimiser = numpyro.optim.Adam(lambda step: 0.05 * 0.998**step)
    found = SVI(whole_sphere, guide, optimiser, Trace_ELBO()).run(KEY, 2000, 50, progress_bar=False)
    x = guide.sample_posterior(KEY, found.params, 50, sample_shape=(1000,))["x"]
    assert np.isfinite(found.losses).all()
    assert float(reference.split(x, np.ones(50))[0].mean()) == pytest.approx(np.pi / 2, abs=0.1)


def test_the_jacobian_far_out_against_mpmath():
    radii, k = np.float32([0.3, 1, 2, 5, 8, 40]), 49
    y = np.eye(1, k, dtype="f") * radii[:, None]
    transform = dist.biject_to(UniformCone(jnp.ones(k + 1), np.pi).support)
    for value, r in zip(
        transform.log_abs_det_jacobian(y, None).tolist(), radii.tolist(), strict=True
    ):
        with mp.workdps(800):
            psi = mp.sqrt(1 - mp.exp(-(r**2)))
            derivative = mp.pi * r * mp.exp(-(r**2)) / psi
            exact = mp.log(derivative) + (k - 1) * mp.log(mp.sin(mp.pi * psi) / r)
        assert value == pytest.approx(float(exact), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("inner_angle", [0.0, 2.0])
def test_a_start_at_a_mean_that_is_not_in_the_cone(inner_angle):
    def model():
        numpyro.sample("x", UniformCone(jnp.eye(4)[1], np.pi, inner_angle))

    start = numpyro.infer.util.initialize_model(KEY, model, init_strategy=init_to_mean).param_info
    assert np.isfinite(start.potential_energy)
    assert np.isfinite(start.z_grad["x"]).all()


@pytest.mark.slow(but="2]")
@pytest.mark.parametrize("rows", [2, 3])
def test_scan_stacks_a_scalar_angle_with_a_batch_of_axes(rows):
    def step(_, given):
        with numpyro.plate("rows", rows):
            cone = UniformCone(jnp.tile(jnp.eye(3)[2], (rows, 1)), given[0])
            return None, numpyro.sample("x", cone, obs=given[1])

    points = np.float32([[0, 0, 1], [np.sin(0.5), 0, np.cos(0.5)]])
    data = jnp.array([0.1, 1.0]), jnp.tile(points[:, None], (1, rows, 1))
    found, _ = numpyro.infer.util.log_density(lambda: scan(step, None, data), (), {}, {})
    exact = -rows * np.log(2 * np.pi * (1 - np.cos([0.1, 1.0]))).sum()
    assert found == pytest.approx(exact, rel=1e-5)
    assert rows != 2 or round(float(found), 4) == 4.8012


@pytest.mark.slow
def test_vectors_rounded_to_four_decimals_have_their_density():
    x = np.asarray(jaxcone.sample_cone(KEY, AXIS, 0.9, (1000,))).round(4)
    cone = UniformCone(AXIS, 1.0, validate_args=True)
    np.testing.assert_allclose(cone.log_prob(x), -cone.entropy(), rtol=1e-6)
    assert not cone.support(1.01 * x).any()


def test_what_numpyro_derives_from_the_support():
    cone = UniformCone(AXIS, 1.0)
    doubled = dist.transforms.AffineTransform(0.0, 2.0, domain=cone.support)
    assert doubled.codomain(doubled(cone.sample(KEY, (1000,)))).all()
    several = ConeConstraint(UNIT, jnp.array([1.0, np.pi]))
    inside = jax.vmap(lambda support: support(-UNIT), (vmap_over(several, angle=0),))(several)
    assert inside.tolist() == [False, True]
    cones = jax.vmap(lambda a: UniformCone(AXIS, a), out_axes=vmap_over(cone, angle=0))(
        several.angle
    )
    assert (cones.angle.shape, cones.axis.shape) == ((2,), (4,))


@pytest.mark.parametrize("validate", [True, False])
def test_the_constructors_pass_a_transfer_guard(validate):
    for axis in ([0, 0, 1.0], jnp.ones(3)):
        with jax.transfer_guard("disallow"):
            cone = UniformCone(axis, 0.5, validate_args=validate)
            soft = jaxcone.numpyro.VonMisesFisher(axis, 2.0, validate_args=validate)
            support = jaxcone.numpyro.ConeConstraint(axis, 0.5)
        assert (cone.angle, soft.concentration, support.angle) == (0.5, 2, 0.5)


def test_a_mixture_of_cones_is_right_once_its_support_is_named():
    cones = [UniformCone(axis, 0.5, validate_args=False) for axis in np.eye(2, 3, dtype="f")]
    weights = dist.Categorical(jnp.array([0.25, 0.75]))
    mixture = dist.MixtureGeneral(weights, cones, support=dist.constraints.sphere)
    x = np.asarray(mixture.sample(jax.random.key(0), (50,)))
    densities = np.where(x[:, 0] > x[:, 1], 0.25, 0.75) / (2 * np.pi * (1 - np.cos(0.5)))
    np.testing.assert_allclose(jnp.exp(mixture.log_prob(x)), densities, 1e-5)
