"""NumPyro's posteriors for cones that depend on other sites, and for the whole circle."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import statistical
from numpyro.contrib.control_flow import scan
from numpyro.distributions.transforms import biject_to
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide
from numpyro.infer.util import initialize_model
from references import reference
from scipy import stats

import jaxcone
from jaxcone.numpyro import ConeReparam, UniformCone, VonMisesFisher, _moving

UNOPTIMISED = True
pytestmark = pytest.mark.usefixtures("default_promotion")
KEY = jax.random.key(45)
# This point is on the latitude at which the rotation to an axis has its seam.
POINT = np.float32([np.sqrt(1 - 0.55**2), 0, -0.55])
# The prior of `d` is uniform, so its posterior is von Mises–Fisher, whose mean angle is √(π/2κ).
MEAN_ANGLE = np.sqrt(np.pi / 400)
WRAPPERS = {
    "expand": lambda cone: cone.expand([2]).to_event(1),
    "twice": lambda cone: cone.expand([2]).expand([1, 2]).to_event(1).to_event(),
    "mask": lambda cone: cone.expand_by([2]).mask(np.ones(2, bool)).to_event(1),
}


def moving(wrap=lambda cone: cone):
    axis = numpyro.sample("axis", VonMisesFisher(jnp.ones(3), 0.0))
    d = numpyro.sample("d", wrap(UniformCone(axis, 0.3)))
    numpyro.sample("x", VonMisesFisher(d.reshape(-1, 3)[0], 200.0), obs=POINT)


def reparameterised(model):
    return numpyro.handlers.reparam(model, {"d": ConeReparam()})


def run_nuts(model, *arguments, count=2000, **options):
    mcmc = MCMC(NUTS(model), num_warmup=500, num_samples=count, progress_bar=False, **options)
    mcmc.run(KEY, *arguments)
    return mcmc.get_samples()


def assert_mean(chain, expected):
    independent = min(numpyro.diagnostics.effective_sample_size(chain[None]), len(chain))
    assert independent > 100
    assert abs(chain.mean() - expected) < statistical.SIGMAS * chain.std() / independent**0.5


def assert_mean_angle(d, point, expected):
    assert_mean(np.float64(reference.split(d, point)[0]), expected)


@pytest.mark.slow(but="expand", most=None)
@pytest.mark.parametrize("name", WRAPPERS)
def test_behind_to_event_each_sample_is_mapped_into_its_own_cone(name):
    start = initialize_model(KEY, lambda: moving(WRAPPERS[name]))
    free = start.param_info.z
    found = start.postprocess_fn(free | {"axis": -3 - free["axis"]})
    assert jaxcone.contains(found["d"], found["axis"], 0.3).all()
    cones = pickle.loads(pickle.dumps(WRAPPERS[name](UniformCone(found["axis"], 0.3))))
    assert jax.jit(lambda cones: cones.support(found["d"]))(cones).tolist() is True


@pytest.mark.slow(most=None)
@pytest.mark.parametrize("model", [moving, reparameterised(moving)], ids=["plain", "reparam"])
def test_nuts_finds_the_posterior_of_a_moving_cone(model):
    found = run_nuts(lambda: model(WRAPPERS["expand"]))
    assert jaxcone.contains(found["d"], found["axis"][:, None], 0.3).all()
    assert_mean_angle(found["d"][:, 0], POINT, MEAN_ANGLE)


def fit(model, guide, steps):
    optimiser = numpyro.optim.Adam(lambda step: 0.05 * 0.998**step)
    return SVI(model, guide, optimiser, Trace_ELBO(8)).run(KEY, steps, progress_bar=False)


def latent_width():
    with numpyro.plate("rows", 3):
        numpyro.sample("d", UniformCone(POINT, numpyro.sample("angle", dist.Uniform(0.1, 1))))


@pytest.mark.slow(but="moving-AutoNormal", most=None)
@pytest.mark.parametrize("guide", ["AutoNormal", "AutoMultivariateNormal", "AutoDelta"])
@pytest.mark.parametrize("model", [moving, latent_width])
def test_an_automatic_guide_on_a_moving_cone_is_refused(model, guide):
    with pytest.raises(ValueError, match=r"UniformCone: .*latent site.*ConeReparam"):
        fit(model, getattr(autoguide, guide)(model), 1)


Z, SOME = np.float32([0, 0, 1]), np.array([True, True, False])


def width():
    return numpyro.sample("a", dist.Uniform(0.1, 1))


def masked_by_handler():
    cone = UniformCone(Z, width())
    with numpyro.plate("rows", 3), numpyro.handlers.mask(mask=SOME):
        numpyro.sample("d", cone)


def masked_as_one_event():
    numpyro.sample("d", UniformCone(Z, width()).expand([3]).mask(SOME).to_event(1))


def walk(wrap=lambda step: step, walkers=()):
    def step(last, _):
        return numpyro.sample("d", UniformCone(last, angle).expand(walkers)).reshape(-1, 3)[0], None

    angle = width()
    scan(wrap(step), jnp.asarray(Z), None, length=3)


def outside_jit(run):
    return run(KEY)


def inside_jit(run):
    return jax.jit(run)(KEY)


@pytest.mark.slow(but="masked_by_handler-outside", keep="inside", most=None)
@pytest.mark.parametrize(
    ("model", "place"), [(masked_by_handler, outside_jit), (masked_as_one_event, inside_jit)]
)
def test_an_infinite_loss_leaves_no_plausible_fit(model, place):
    svi = SVI(model, autoguide.AutoNormal(model), numpyro.optim.Adam(0.02), Trace_ELBO(8))
    found = place(lambda key: svi.run(key, 50, progress_bar=False))
    assert np.isposinf(found.losses).any()
    assert np.isnan(found.params["a_auto_loc"])


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
@pytest.mark.parametrize("validates", [True, False])
def test_only_a_point_outside_that_reaches_the_loss_gives_a_nan_gradient(validates, dtype):
    def log_densities(axis, angle, x):
        return UniformCone(axis, angle, validate_args=validates).log_prob(x)

    @jax.jit
    def probe(*arguments):
        value, pull = jax.vjp(log_densities, *arguments)
        pushed = jax.jvp(log_densities, arguments, jax.tree.map(jnp.ones_like, arguments))[1]
        return value, pushed, pull(jnp.array([1.0, 0])), pull(jnp.array([1.0, 1e-20]))

    arguments = (jnp.array(x, dtype) for x in ([0, 3e38, 3e38], 1, [Z, -Z]))
    value, pushed, spared, reached = jax.tree.map(np.float32, probe(*arguments))
    slope = -np.sin(1) / (1 - np.cos(1))
    np.testing.assert_allclose(value, [-np.log(2 * np.pi * (1 - np.cos(1))), -np.inf], 1e-5)
    np.testing.assert_allclose(pushed, [slope, 0], 1e-5)
    np.testing.assert_allclose(spared[1], slope, 1e-2)
    assert not spared[0].any()
    assert not spared[2].any()
    assert all(np.isnan(x).all() for x in (*reached[:2], reached[2][1]))


@pytest.mark.slow
def test_a_mixture_of_cones_keeps_its_gradient():
    def log_density(angle):
        cones = [UniformCone(axis, angle, validate_args=False) for axis in (Z, -Z)]
        weights = dist.Categorical(jnp.ones(2) / 2)
        return dist.MixtureGeneral(weights, cones, support=dist.constraints.sphere).log_prob(Z)

    assert jax.grad(log_density)(1.0) == pytest.approx(-np.sin(1) / (1 - np.cos(1)), 1e-5)


@pytest.mark.slow(keep=".")
@pytest.mark.filterwarnings("ignore:Out-of-support values")
def test_a_log_prob_that_the_model_itself_calls_is_no_sites():
    def model():
        angle, d = width(), numpyro.sample("d", UniformCone(Z, 0.5))
        numpyro.factor("f", UniformCone(Z, angle).log_prob(d))

    # The likelihood of an angle a is the overlap of the two caps, over the area of its own.
    grid = np.linspace(0.1, 1, 9001)
    weights = (1 - np.cos(np.minimum(grid, 0.5))) / (1 - np.cos(grid))
    a = run_nuts(model, count=6000)["a"]
    assert_mean(np.float64(a), np.average(grid, weights=weights))


def test_numpyros_private_stack_holds_the_handlers_only_while_a_model_runs():
    handler = numpyro.handlers.replay(trace={})
    with handler:
        assert [handler] == _moving._PYRO_STACK
    assert not _moving._PYRO_STACK


REPARAMETERISED = {
    "a mask handler": reparameterised(masked_by_handler),
    "a masked event": reparameterised(masked_as_one_event),
    "scan": lambda: walk(reparameterised),
    "a batch in scan": lambda: walk(reparameterised, (2,)),
}


@pytest.mark.slow(keep="a batch|handler", most=2)
@pytest.mark.parametrize("name", REPARAMETERISED)
def test_the_reparameteriser_serves_an_automatic_guide_under_a_mask_and_in_scan(name):
    guide = autoguide.AutoNormal(model := REPARAMETERISED[name])
    found = fit(model, guide, 1500)
    assert np.isfinite(found.losses).all()
    draws = guide.sample_posterior(KEY, found.params, sample_shape=(4000,))
    # Nothing is observed, so the mean is the prior's. The fault gave 0.41.
    assert draws["a"].mean() == pytest.approx(0.55, abs=0.04)


@pytest.mark.slow
def test_a_reparameteriser_outside_scan_is_told_to_go_inside():
    with pytest.raises(ValueError, match="reparameterise the function of one step"):
        numpyro.handlers.seed(reparameterised(walk), 0)()


@pytest.mark.slow
def test_a_learned_angle_that_closes_the_circle_names_its_ways_out():
    def nearly_closed():
        return numpyro.sample("a", dist.Uniform(3.01, np.pi))

    def turned():
        turn = nearly_closed() * numpyro.sample("s", dist.Uniform(-1, 1))
        numpyro.deterministic("d", jnp.stack([jnp.cos(turn), jnp.sin(turn)]))

    model = reparameterised(lambda: numpyro.sample("d", UniformCone([1, 0], nearly_closed())))
    with pytest.raises(ValueError, match=r"ConeReparam: .*above 3 on a circle.*Use NUTS, or"):
        fit(model, autoguide.AutoNormal(model), 1)
    assert_mean(np.float64(run_nuts(model)["a"]), (3.01 + np.pi) / 2)
    assert np.isfinite(fit(turned, autoguide.AutoNormal(turned), 5).losses).all()


@pytest.mark.slow(but="3-0.2", most=None)
@pytest.mark.parametrize(("dim", "lo", "hi"), [(2, 0, 1), (2, 1, np.pi), (3, 0.2, 2), (20, 0, 1)])
def test_the_reparameterised_prior_is_the_cone_in_its_draws_and_its_density(dim, lo, hi):
    axis = -np.arange(1, dim + 1, dtype="f")
    model = reparameterised(lambda: numpyro.sample("d", UniformCone(axis, hi, lo)))
    draws = Predictive(model, num_samples=4000, parallel=True)(KEY)
    statistical.assert_uniform_in_cone(draws["d"], axis, np.float32(lo), np.float32(hi))
    if dim > 3:
        return
    free = numpyro.handlers.trace(numpyro.handlers.seed(model, 0)).get_trace()["d_base"]["fn"]
    # Importance sampling from a wide Gaussian gives the density's mass, and its mean point.
    proposal = stats.multivariate_normal(np.zeros(free.event_shape), 4, seed=0)
    x = np.float32(proposal.rvs(200_000)).reshape(200_000, -1)
    weights = np.exp(free.log_prob(x) - proposal.logpdf(x))
    statistical.assert_mean(weights, 1.0)
    statistical.assert_mean(weights[:, None] * free.to_cone(x), np.asarray(free.cone.mean))


def test_the_reparameteriser_refuses_other_sites():
    with pytest.raises(TypeError, match="'d' must be a UniformCone, got VonMisesFisher"):
        ConeReparam()("d", VonMisesFisher(POINT, 1.0), None)
    with pytest.raises(ValueError, match="'d' is observed"):
        ConeReparam()("d", UniformCone(POINT, 1.0), POINT)


def circle(angle=np.pi, inner_angle=0.0):
    d = numpyro.sample("d", UniformCone(jnp.array([1.0, 0.0]), angle, inner_angle))
    numpyro.sample("x", VonMisesFisher(d, 200.0), obs=jnp.array([-1.0, 0.0]))


@pytest.mark.slow(keep="whole", most=2)
@pytest.mark.parametrize("cone", [(np.pi, 0.0), (3.14159, 1.0)], ids=["whole", "hollow"])
def test_nuts_crosses_the_point_opposite_the_axis_of_a_circle(cone):
    d = run_nuts(circle, *map(jnp.float32, cone), count=8000, jit_model_args=True)["d"]
    statistical.assert_follows(np.arctan2(d[::8, 1], -d[::8, 0]), stats.vonmises(200).cdf)


@pytest.mark.slow
def test_a_guide_stored_in_the_circles_one_coordinate_keeps_its_meaning():
    # Release 0.5.0 took the coordinate x to this angle from the axis, on the side of x's sign.
    angle = np.pi * np.sqrt(1 - np.exp(-(0.7**2)))
    stored, expected = jnp.array([0.7]), [np.cos(angle), -np.sin(angle)]
    guide = autoguide.AutoNormal(circle)
    numpyro.handlers.seed(guide, 0)()
    np.testing.assert_allclose(guide.median({"d_auto_loc": stored})["d"], expected, 1e-5)

    # A guide that packs all its sites into one vector needs the step in docs/upgrading.md.
    packed = {"auto_loc": stored, "auto_scale_tril": jnp.eye(1)}
    guide = autoguide.AutoMultivariateNormal(circle)
    numpyro.handlers.seed(guide, 0)()
    with pytest.raises((AssertionError, TypeError)):
        guide.median(packed)
    guide = autoguide.AutoMultivariateNormal(
        lambda: numpyro.sample("d", dist.Normal().expand([1]).to_event(1))
    )
    numpyro.handlers.seed(guide, 0)()
    to_circle = biject_to(UniformCone([1.0, 0.0], np.pi).support)
    np.testing.assert_allclose(to_circle(guide.median(packed)["d"]), expected, 1e-5)


def test_numpyros_own_uniform_has_the_limits_that_the_manual_gives_for_cones():
    halves = [dist.Uniform(0, 1), dist.Uniform(2, 3)]
    mixture = dist.MixtureGeneral(dist.Categorical(jnp.ones(2) / 2), halves, validate_args=True)
    assert jax.jit(mixture.log_prob)(2.5) == -np.inf

    def model():
        low = numpyro.sample("low", dist.Normal())
        numpyro.sample("x", dist.Independent(dist.Uniform(low, low + 1).expand([2]), 1))

    found = initialize_model(KEY, model).postprocess_fn({"low": 50.0, "x": jnp.zeros(2)})
    assert (found["x"] < 50).all()
