"""What the releases promised. The files in each `release_` folder were written by that release.

`signatures.txt` and `dtypes.txt` hold for them all, but for the steps in docs/upgrading.md.
"""

import importlib
import inspect
import pickle
from pathlib import Path

import jax
import numpy as np
import pytest
import result_dtypes
from numpyro.distributions.transforms import biject_to
from released_programs import PROGRAMS

import jaxcone
from jaxcone import baselines
from jaxcone._cli.run import main
from jaxcone.numpyro import ConeConstraint, ConeTransform, UniformCone, VonMisesFisher

UNOPTIMISED = True
HERE = Path(__file__).parent
FIRST, *LATER = sorted(file.parent for file in HERE.glob("release_*/objects.pickle"))
SECOND = LATER[0]
SIGNATURES = (HERE / "signatures.txt").read_text(encoding="utf-8").splitlines()
DTYPES = (HERE / "dtypes.txt").read_text(encoding="utf-8").splitlines()


def accepts_the_same_calls(new, old):
    """Old parameters keep their names, kinds, places and defaults. New ones are optional."""
    new, old = (
        [x.replace(annotation=x.empty) for x in inspect.signature(f).parameters.values()]
        for f in (new, old)
    )
    positional = [x for x in old if x.kind is not x.KEYWORD_ONLY]
    added = [x for x in new if x not in old]
    kept = new[: len(positional)] == positional and all(x in new for x in old)
    return kept and all(x.default is not x.empty for x in added)


@pytest.mark.parametrize("line", SIGNATURES, ids=lambda line: line.partition("(")[0])
@pytest.mark.any_jax
def test_every_name_takes_the_arguments_that_it_took(line):
    path, _, parameters = line.removesuffix(")").partition("(")
    module, _, name = path.rpartition(".")
    module = importlib.import_module(module)
    assert name in module.__all__
    assert accepts_the_same_calls(getattr(module, name), eval(f"lambda {parameters}: None"))


@pytest.mark.any_jax
def test_every_public_name_is_held():
    modules = jaxcone, jaxcone.baselines, jaxcone.numpyro, jaxcone.tree, jaxcone.vmf
    public = {f"{x.__name__}.{name}": getattr(x, name) for x in modules for name in x.__all__}
    held = {line.partition("(")[0] for line in SIGNATURES}
    assert held == {name for name, member in public.items() if callable(member)}


@pytest.mark.any_jax
def test_a_changed_signature_would_be_noticed():
    def old(a, b=1, *, c=2): ...

    assert accepts_the_same_calls(lambda a, b=1, d=0, *, c=2: None, old)
    for new in ("a, b=2, *, c=2", "a, *, b=1, c=2", "a, d=0, b=1, *, c=2", "a, b=1, *, c=2, d"):
        assert not accepts_the_same_calls(eval(f"lambda {new}: None"), old)


@pytest.mark.usefixtures("default_promotion")
def test_the_first_pickles_load_and_work():
    stored = pickle.loads((FIRST / "objects.pickle").read_bytes())
    points, y = np.float32([[0.6, 0, 0.8], [0, 0, 1]]), np.float32([0.3, -0.4])
    for cone in (stored["cone"], stored["jax_cone"]):
        assert (type(cone), cone.batch_shape, cone.event_shape) == (UniformCone, (2,), (3,))
        area = 2 * np.pi * (np.cos(0.25) - np.cos(1))
        np.testing.assert_allclose(cone.log_prob(points), [-np.log(area)] * 2, rtol=1e-6)
        assert cone.support(cone.sample(jax.random.key(0), (5,))).all()
    support, transform = stored["support"], stored["transform"]
    assert (type(support), type(transform)) == (ConeConstraint, ConeTransform)
    assert support(points).tolist() == [True, True]
    assert support(points[::-1]).tolist() == [False, False]
    # Stored parameters of a guide are in these coordinates, so they must not move either.
    released = [[0.2978647, -0.39715293, 0.86807036], [0.759134, -0.39715293, 0.5157375]]
    np.testing.assert_allclose(transform(y), released, atol=1e-6)
    assert stored["rejection"] == baselines.Rejection(0.5, True, 3)


@pytest.mark.any_jax
def test_the_first_flags_work_and_their_files_are_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with open("axes.csv", "wb") as file:  # It wrote .npy bytes under any name.
        np.save(file, np.eye(3, dtype="f"))
    flags = "--dim 3 --axis axes.csv --angle 0.5 --inner-angle 0.25 --count 3 --seed 7"
    assert main([*flags.split(), "--method", "rejection", "--out", "x", "--plot", "x.png"]) == 0
    cosines = np.load("x").diagonal()
    assert ((np.cos(0.5) <= cosines) & (cosines <= np.cos(0.25))).all()
    assert Path("x.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow(but=r"vmf\.(fit|log_prob)", most=None)
@pytest.mark.usefixtures("default_promotion")
@pytest.mark.parametrize("line", DTYPES, ids=lambda line: line.split()[0])
def test_every_result_has_the_dtype_that_it_had(line):
    path, _, released = line.partition(" ")
    assert result_dtypes.describe(path) == released


def assert_keeps_its_meaning(stored):
    distribution = stored["law"]
    assert distribution.support(distribution.sample(jax.random.key(0), (5,))).all()
    found = {
        "log_prob": distribution.log_prob(stored["points"]),
        "mean": distribution.mean,
        "entropy": distribution.entropy(),
    }
    for quantity, value in found.items():
        np.testing.assert_allclose(value, stored[quantity], 2e-6, 2e-6)
    # A stored guide's parameters are in these coordinates.
    for transform in (stored["transform"], biject_to(distribution.support)):
        np.testing.assert_allclose(transform(stored["free"]), stored["constrained"], atol=1e-6)


@pytest.mark.slow(but="0_3_0", keep=".")
@pytest.mark.usefixtures("default_promotion")
@pytest.mark.parametrize("release", LATER, ids=lambda folder: folder.name)
def test_later_pickles_load_and_keep_their_meaning(release):
    objects = pickle.loads((release / "objects.pickle").read_bytes())
    assert type(objects["cone"]["law"]) is UniformCone
    assert type(objects["soft"]["law"]) is VonMisesFisher
    for name in objects.keys() - {"rejection"}:
        assert_keeps_its_meaning(objects[name])


@pytest.mark.parametrize("name", ["x.csv", "x.tsv", "x.txt", "x.npz", "x.npy"])
@pytest.mark.any_jax
def test_the_second_flags_and_formats_work(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = "--axis 0,0,2 --angle 30deg --inner-angle pi/8 --count 3e0 --seed 7 --method inverse"
    assert main([*flags.split(), "--out", name]) == 0
    if name == "x.npz":
        with np.load(name) as archive:
            x = archive["samples"]
    else:
        separator = {"x.csv": ",", "x.tsv": "\t", "x.txt": " "}.get(name)
        x = np.loadtxt(name, delimiter=separator) if separator else np.load(name)
    assert x.shape == (3, 3)
    assert ((np.cos(np.pi / 6) <= x[:, 2]) & (x[:, 2] <= np.cos(np.pi / 8))).all()
    assert main(["--axis", name, "--angle", "0", "--out", "again.npy"]) == 0
    np.testing.assert_allclose(np.load("again.npy"), x, atol=1e-6)


@pytest.mark.slow(but="x64", most=None)
@pytest.mark.usefixtures("default_promotion")
@pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.__name__)
def test_whole_programs_give_what_they_gave(program):
    with jax.default_device("cpu"), np.load(SECOND / "programs.npz") as released:
        for place, found in enumerate(program()):
            np.testing.assert_allclose(found, released[f"{program.__name__}.{place}"], 1e-5, 2e-6)
