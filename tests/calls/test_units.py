"""Quantities of Astropy and Pint give the right result, or are refused by name."""

import math

import jax
import numpy as np
import pandas as pd
import pint
import pytest
from astropy import units
from astropy.table import Column
from workloads.catalogue import EVERYTHING

import jaxcone
from jaxcone import vmf
from jaxcone._calls import run
from jaxcone.numpyro import ConeConstraint, UniformCone

UNOPTIMISED = True
pytestmark = pytest.mark.any_jax
ANGLES = {"angle", "inner_angle", "theta", "angle1", "angle2", "separation", "tangent"}
ONE_DEGREE = (1 - math.cos(math.radians(1))) / 2


@pytest.fixture(params=["Astropy", "Pint"], scope="module")
def quantity(request):
    return units.Quantity if request.param == "Astropy" else pint.UnitRegistry().Quantity


@pytest.mark.parametrize(
    ("number", "unit"), [(1, "deg"), (3600, "arcsec"), (math.pi / 180, "rad"), (math.pi / 180, "")]
)
def test_an_angle_is_taken_in_its_own_unit(quantity, number, unit):
    angle = quantity(number, unit)
    assert jaxcone.cone_fraction(3, angle) == pytest.approx(ONE_DEGREE, 1e-5)
    np.testing.assert_allclose(jaxcone.cone_fraction(3, [angle, math.pi]), [ONE_DEGREE, 1], 1e-5)
    for cone in (UniformCone([0, 1], angle), ConeConstraint([0, 1], angle)):
        assert cone.angle == pytest.approx(math.radians(1))


@pytest.mark.parametrize("entry", EVERYTHING.values(), ids=list(EVERYTHING))
def test_every_angle_and_concentration_reaches_its_program_in_radians(entry, quantity, monkeypatch):
    def in_degrees(name, x):
        if name.startswith("concentration"):
            return quantity(x * (np.pi / 180) ** 2, "deg**-2")
        return quantity(np.degrees(x), "deg") if name in ANGLES else x

    def launched(arguments):
        with pytest.raises(StopIteration) as stop:
            entry(arguments)
        return stop.value.value

    def launch(*given):
        raise StopIteration(given[-1])

    monkeypatch.setattr(run, "_launch", launch)
    arguments = entry.arguments(np.float64)
    found = launched({name: in_degrees(name, x) for name, x in arguments.items()})
    jax.tree.map(lambda *x: np.testing.assert_allclose(*x, 1e-6), found, launched(arguments))


def test_a_vector_may_have_any_unit_and_a_probability_is_a_pure_number(quantity):
    for axis in (quantity([1.0, 1.0], "km"), [quantity(1.0, "km"), quantity(1000.0, "m")]):
        assert jaxcone.angle_between(axis, [1, 0]) == pytest.approx(math.pi / 4)
    assert jaxcone.angle_from_fraction(3, quantity(25, "percent")) == pytest.approx(math.pi / 3)


def test_a_unit_of_the_wrong_kind_is_refused(quantity):
    with pytest.raises(TypeError, match=r"cone_fraction: `angle` is in k.*converted to radians"):
        jaxcone.cone_fraction(3, quantity(1, "km"))
    with pytest.raises(TypeError, match=r"vmf.entropy: `concentration` is in s"):
        vmf.entropy(3, quantity(1, "s"))


def test_columns_and_labelled_arrays():
    class Labelled(np.ndarray):
        units = "degrees"

    for angles in (Column([1.0], unit="deg"), Column([math.pi / 180])):
        np.testing.assert_allclose(jaxcone.cone_fraction(3, angles), ONE_DEGREE, 1e-5)
    by_name = pd.Series({"unit": math.pi / 180, "units": math.pi / 180})
    np.testing.assert_allclose(jaxcone.cone_fraction(3, by_name), ONE_DEGREE, 1e-5)
    with pytest.raises(TypeError, match=r"`angle` is labelled 'degrees'.*numpy.radians"):
        jaxcone.cone_fraction(3, np.ones(1).view(Labelled))
