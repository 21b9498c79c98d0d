"""Each program in the manual runs alone and prints, and what it leaves is checked here."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statistical
from examples import PAGES, import_frameworks_or_skip, programs, run_alone
from references import reference
from scipy import integrate, spatial, special, stats

import jaxcone
from jaxcone import vmf

UNOPTIMISED = True
pytestmark = pytest.mark.usefixtures("default_promotion")
# `with_torch`, `test_switching` and `test_processes` run the others.
PROGRAMS = {
    heading: program
    for page in PAGES
    if page.name not in ("interop.md", "switching.md")
    for heading, program in programs(page).items()
    if heading != "Many hosts"
}
CHECKS = {}
close = np.testing.assert_allclose


def checks(heading):
    return lambda check: CHECKS.setdefault(heading, check)


@pytest.mark.slow(but=r"\[Shapes", most=None)
@pytest.mark.parametrize("heading", PROGRAMS)
def test_a_program_runs_alone_and_is_right(heading, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    import_frameworks_or_skip(PROGRAMS[heading])
    names = run_alone(PROGRAMS[heading])
    assert capsys.readouterr().out
    CHECKS[heading](SimpleNamespace(**names))


@pytest.mark.any_jax
def test_each_program_has_its_own_check_and_no_assertion():
    assert CHECKS.keys() == PROGRAMS.keys()
    headings = [heading for page in PAGES for heading in programs(page)]
    assert len(set(headings)) == len(headings)
    assert not [heading for heading, program in PROGRAMS.items() if "assert " in program]


@pytest.mark.any_jax
def test_only_a_frameworks_own_failure_to_import_skips_a_program():
    with pytest.raises(pytest.skip.Exception, match=r"from optax import absent.*ImportError"):
        import_frameworks_or_skip("import jax\nfrom optax import absent")
    import_frameworks_or_skip("import optax\nfrom jaxcone.vmf import absent\nimport jax.absent")


@checks("My draws belong to the wrong axis")
def _(left):
    assert left.surprise.argmax(-1).tolist() == [[0, 1, 2]] * 3
    assert left.wanted.argmax(-1).T.tolist() == [[0, 1, 2]] * 3


def flatten(pytree):
    return np.concatenate([np.float64(leaf).ravel() for leaf in jax.tree.leaves(pytree)])


def unit(x):
    return np.float64(reference.normalise(np.float64(x)))


@checks("jaxcone")
def _(it):
    assert jaxcone.contains(it.x, it.axis, 0.785).all()
    assert abs(it.concentration - 5000) < 50
    assert it.scores.shape == (4096, 10)
    close(it.gradient, -(1000**0.5) * np.sin(0.785), 0.01)


@checks("Shapes")
def _(it):
    assert (it.one_each.shape, it.many_each.shape) == ((3, 5), (100, 3, 5))


@checks("Many devices and many hosts")
def _(it):
    assert it.x.sharding.spec[0] == "rows"


@checks("My result has an extra axis")
def _(it):
    assert (it.surprise.shape, it.wanted.shape) == ((3, 3, 5), (3, 5))


@checks("Nearest neighbours tie in half precision")
def _(it):
    assert len(it.coarse) < 100 < 990 < len(it.fine)


@checks("My pairwise angles are not symmetric")
def _(it):
    assert abs(it.angles - it.angles.T).max() < 1e-6
    assert not it.angles.diagonal().any()
    assert it.condensed.shape == (50 * 49 // 2,)


@checks("`fit` gives too large a concentration")
def _(it):
    assert it.bias == 1.25
    assert abs(it.kappas.mean() / it.bias - 100) < 1.5


@checks("A leaf that I zeroed still moves")
def _(it):
    assert it.step["zero"].any()
    assert it.step["frozen"] is None
    assert (it.step["in"] != it.step["out"]).all()


@checks("A given cosine similarity")
def _(it):
    close((np.float64(it.noisy) * unit(it.embeddings)).sum(-1), it.similarities, 0, 1e-5)
    close(np.hypot(*it.nearby[:2]), 2e-8**0.5, 1e-5)


@checks("Another distribution of the angle")
def _(it):
    assert abs(it.points[:, 0].mean() - it.kappa / (it.kappa + it.dim - 1)) < 0.004
    statistical.assert_follows(it.rays[:, 2], np.square)


@checks("Turning a vector and keeping its length")
def _(it):
    before = np.float64(it.activations)
    for after in map(np.float64, (it.perturbed, it.steered)):
        close(np.linalg.norm(after, axis=-1), np.linalg.norm(before, axis=-1), 1e-6)
        close(np.arccos((unit(after) * unit(before)).sum(-1)), 0.3, 1e-5)
    gaps = [np.arccos(unit(x) @ unit(it.target)) for x in (before, it.steered)]
    close(gaps[0] - gaps[1], 0.3, 1e-5)
    close(unit(it.turn_toward(it.activations, it.target, 3.0))[1], unit(it.target), 0, 1e-6)
    close(it.turn_toward(it.target, it.target, 0.3), it.target, 0, 1e-5)


@checks("Any density of the angle: the Watson distribution")
def _(it):
    # In three dimensions the cosine's CDF is an error function.
    for points, integral in ((it.bipolar, special.erfi), (it.girdle, special.erf)):
        statistical.assert_follows(
            points[:, 0], lambda t, f=integral: (1 + f(10**0.5 * t) / f(10**0.5)) / 2
        )
    # In any, its mean square is a ratio of Kummer's functions.
    squares = np.float64(it.watson(jax.random.key(1), jnp.eye(200)[0], 300.0, 20_000))[:, 0] ** 2
    mean = special.hyp1f1(1.5, 101, 300) / special.hyp1f1(0.5, 100, 300) / 200
    assert abs(squares.mean() - mean) < 4 * stats.sem(squares)


@checks("Nearest neighbours, quickly")
def _(it):
    close(it.exact.min(-1), [0.3, 1e-2, 1e-3, 1e-5], 0, 2e-7)
    cosines = unit(it.queries) @ unit(it.rows).T
    assert (abs(it.angles - np.arccos(cosines)) * np.arccos(cosines) < 1e-6).all()
    assert abs(it.angles.min(-1)[-1] / 1e-5 - 1) > 0.5
    expected = stats.vonmises_fisher(unit(it.rows[0]), 50).logpdf(unit(it.queries))
    close(it.scores[:, 0], expected, 0, 50e-6)


@checks("Image-shaped axes")
def _(it):
    close((it.directions**2).sum((1, 2, 3)), 1, 1e-5)


@checks("Points inside the solid cone, or a shell of it")
def _(it):
    statistical.assert_follows(np.linalg.norm(it.points, axis=-1), lambda r: (r**3 - 1) / 7)


@checks("Quasi-Monte Carlo with Sobol points")
def _(it):
    close(it.cone_rays[:, 2].mean(), (1 + np.cos(0.5)) / 2, 0, 1e-5)
    # Random points would have a standard error of 6e-4.
    close(it.lobe_rays[:, 2].mean(), 1 - 1 / 50, 0, 1e-4)


@checks("Evenly spread points")
def _(it):
    spacing = (2 * np.pi * (1 - np.cos(0.5)) / it.count) ** 0.5
    assert 0.8 * spacing < it.gaps.min() <= it.gaps.max() < 1.1 * spacing


@checks("A walk between two embeddings")
def _(it):
    expected = spatial.geometric_slerp(unit(it.start), unit(it.end), np.linspace(0, 1, 9))
    close(it.path, expected, 0, 1e-6)


@checks("A path between diffusion latents")
def _(it):
    np.testing.assert_array_equal(it.latents[::4], [it.start, it.end])
    close(it.latents.std((1, 2, 3)), 1, 0.03)
    close(((it.start + it.end) / 2).std(), 0.71, 0.03)


@checks("Quaternions")
def _(it):
    close(it.yaw(jaxcone.slerp(it.p, it.q, 0.5)), 10, 1e-5)
    close(it.yaw(it.shortest_slerp(it.p, it.q, 0.5)), -170, 1e-5)
    statistical.assert_follows(it.turns, lambda t: (t - np.sin(t)) / (it.limit - np.sin(it.limit)))


@checks("The sphere's exponential and logarithmic maps")
def _(it):
    angle, toward = reference.split(it.point, it.base)
    close(it.tangent, np.float64(angle * toward), 0, 1e-6)
    close(it.first_step, -2 * it.tangent, 0, 2e-6)


@checks("A detection threshold from a false-positive rate")
def _(it):
    assert jaxcone.contains(it.marked, it.secret, it.threshold)
    close(it.log_p_value / np.log(10), -60, 0, 0.01)
    close(special.betainc(255.5, 0.5, np.sin(float(it.threshold)) ** 2) / 2, 1e-60, 1e-3)


@checks("An unbiased PrivUnit-style estimator")
def _(it):
    statistical.assert_mean(it.reports, np.float64(it.truth))


@checks("A classifier head")
def _(it):
    assert it.accuracy > 0.99
    kappa = np.exp(float(it.head["log_kappas"][0]))
    expected = stats.vonmises_fisher(unit(it.head["axes"][0]), kappa).logpdf(unit(it.features[0]))
    close(it.logits(it.head, it.features)[0, 0], expected, 0, 1e-4)


@checks("Half precision")
def _(it):
    assert it.scores.dtype == np.float32
    assert (it.scores.argmax(-1) == np.arange(100)).all()


@checks("A mixture, from seeding to the number of clusters")
def _(it):
    close(it.best.weights, [1 / 3] * 3, 1e-5)
    axis, kappa = stats.vonmises_fisher.fit(np.float64(it.x[:200]))
    own = it.best.axes[:, 0].argmax()
    close(it.best.axes[own], axis, 0, 1e-5)
    close(it.best.kappas[own], kappa, 1e-4)


@checks("Running fits by label, and a contrastive loss")
def _(it):
    peers = [stats.vonmises_fisher.fit(np.float64(it.features[label::3])) for label in range(3)]
    close(it.fit_classes(it.sums, it.counts)[1][:3], [kappa for _, kappa in peers], 1e-4)
    negatives = [stats.vonmises_fisher(*peer, seed=0).rvs(20_000) for peer in peers]
    pulls = np.exp(np.array(negatives) @ np.float64(it.features[0]) / 0.5).mean(-1)
    close(it.losses[0], -np.log(pulls[0] / pulls.sum()), 0, 0.01)


@checks("A padded batch")
def _(it):
    assert np.isfinite(it.gradient).all()
    assert it.gradient.all()


@checks("A learnable angle")
def _(it):
    assert it.loss < -0.999


@checks("A zeroth-order step in half precision")
def _(it):
    # Isotropic steps would leave (1 − 4·rate + 4·rate²·d)⁶⁰⁰ of the loss, or 6%.
    assert it.loss(it.parameters) < 0.1 * 210
    assert it.parameters["w"].dtype == np.float16
    z = flatten(it.draw_direction(it.key, it.momentum))
    close(z @ z, 210, 0, 0.2)


@checks("A hyperspherical VAE in Flax NNX")
def _(it):
    # A decoder that ignored the latent could do no better than each pixel's own entropy.
    blind = stats.bernoulli(np.float64(it.data).mean(0)).entropy().sum()
    assert np.log(4) < np.mean(it.losses[-20:]) < blind / 2
    assert vmf.sample(it.noise_key, it.axis, it.kappa).shape == (64, 3)
    assert vmf.sample(it.noise_key, it.axis, it.kappa[:, None]).shape == (64, 64, 3)


@checks("A zeroth-order step on an Equinox model")
def _(it):
    # The best straight line leaves the variance of x², which is above 0.08.
    assert it.loss(it.model) < 0.04 < it.first_loss
    assert it.model.activation is jax.nn.relu


@checks("Merging two Equinox checkpoints")
def _(it):
    def expected(x, y):
        if x.size == 1:
            return 0.75 * x + 0.25 * y
        length = 0.75 * np.linalg.norm(x) + 0.25 * np.linalg.norm(y)
        return length * spatial.geometric_slerp(unit(x), unit(y), 0.25)

    close(flatten(it.as_one_vector), expected(flatten(it.first), flatten(it.second)), 0, 1e-6)
    by_tensor = jax.tree.map(lambda x, y: expected(flatten(x), flatten(y)), it.first, it.second)
    close(flatten(it.by_tensor), flatten(by_tensor), 0, 1e-6)


@checks("BlackJAX's NUTS on a sphere and in a cone")
def _(it):
    for draws, angle in ((it.on_sphere, np.pi), (it.in_cone, 0.5)):

        def integral(order, angle=angle):
            def ring(t):
                return np.sin(t) ** (1 + order) * special.iv(order, 5 * np.sin(t))

            return integrate.quad(ring, 0, angle)[0]

        assert jaxcone.contains(draws, it.up, angle).all()
        # Means of 50 successive draws are nearly independent.
        statistical.assert_mean(draws[:, 0].reshape(-1, 50).mean(-1), integral(1) / integral(0))
    transform, position = it.biject_to(it.VonMisesFisher.support), jnp.array([9.0, 0, 0])
    again = transform.inv(transform(position))
    assert abs(again - position).max() > 1
    close(transform(again), transform(position), 0, 1e-6)


@checks("Sampling, scoring and fitting")
def _(it):
    assert abs(it.fitted_kappa - 2000) < 20
    statistical.assert_mean(-vmf.log_prob(it.x, it.axis, 2000.0), float(vmf.entropy(512, 2000.0)))
    assert jaxcone.contains(it.truncated, it.axis, 2.0, inner_angle=1.0).all()


@checks("Reparameterised gradients")
def _(it):
    assert it.gradient(90.0, jax.random.key(0)) < 0 < it.gradient(110.0, jax.random.key(0))


@checks("The cone that holds most of the draws")
def _(it):
    close(it.radius, np.arccos(1 + np.log(0.05) / 400), 0, 1e-6)
    close(it.inside, 0.95, 0, 0.01)


@checks("α95: a confidence cone for the mean direction")
def _(it):
    close(it.coverage, 0.95, 0, 0.008)


@checks("A tail too small for 1 − CDF")
def _(it):
    assert vmf.angle_cdf(0.001, 3, 1e8) == 1
    close(it.log_tail, 1e8 * (np.cos(0.001) - 1), 1e-6)


@checks("Natural parameters, and the product of two densities")
def _(it):
    close(it.fused_kappa, 5, 0, 1e-4)
    close(it.mean, np.array([0.6, 0.8]) * special.i1(5) / special.i0(5), 1e-6)
    close(it.log_overlap, np.log(np.i0(5) / (2 * np.pi * np.i0(3) * np.i0(4))), 0, 1e-5)


@checks("A tracking filter")
def _(it):
    # So tight a filter is Kalman's on the tangent plane, with a variance of 1/κ in each direction.
    step, sensor = 1 / it.step_kappa, 1 / it.sensor_kappa
    variance = (np.sqrt(step**2 + 4 * step * sensor) - step) / 2
    close(it.kappa, 1 / variance, 1e-4)
    statistical.assert_mean((it.errors[200:] ** 2).reshape(-1, 200).mean(-1), 2 * variance)


@checks("A cone as a prior")
def _(it):
    assert jaxcone.contains(it.draws["direction"], [0, 0, 1], it.draws["angle"][:, None]).all()


@checks("A direction that may point anywhere")
def _(it):
    assert jaxcone.contains(it.axes, [-1, -1, -1], 0.1).all()


@checks("Credible cones from a guide")
def _(it):
    assert jaxcone.angle_between(*it.ends) < 0.1 < 0.3 < it.radius < 0.45


@checks("A cone that depends on other sites")
def _(it):
    assert jaxcone.contains(it.draws["d"], it.draws["axis"], 0.3).all()
    # The posterior is von Mises–Fisher, which the manual says a Gaussian guide matches to a tenth.
    close(float(reference.split(it.draws["d"], it.point)[0].mean()), np.sqrt(np.pi / 400), 0.1)


@checks("Merging two safetensors checkpoints")
def _(it):
    merged, first, second = it.load_file("merged.safetensors"), it.first, it.second
    assert {k: x.dtype for k, x in merged.items()} == {k: x.dtype for k, x in first.items()}
    for shared in ("position_ids", "norm.weight"):
        np.testing.assert_array_equal(merged[shared], first[shared])
    x, y = (flatten(model["dense.weight"]) for model in (first, second))
    length = 0.7 * np.linalg.norm(x) + 0.3 * np.linalg.norm(y)
    expected = length * spatial.geometric_slerp(unit(x), unit(y), 0.3)
    close(flatten(merged["dense.weight"]), expected, 2.0**-10, 1e-6)


@checks("Mixtures")
def _(it):
    assert np.isfinite(it.log_densities).all()
