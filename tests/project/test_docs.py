"""The docstrings, commands and links. `test_recipes` runs the manual's programs."""

import doctest
import importlib
import inspect
import json
import math
import re
import shlex

import jax
import jax.numpy as jnp
import pytest
from examples import PAGES, ROOT, code_blocks

import jaxcone
from jaxcone._cli.run import main
from jaxcone.numpyro import ConeReparam, UniformCone, VonMisesFisher

UNOPTIMISED = True
pytestmark = pytest.mark.usefixtures("default_promotion")
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
MODULES = jaxcone, jaxcone.tree, jaxcone.vmf, jaxcone.baselines, jaxcone.numpyro
PUBLIC = [
    x for module in MODULES for name in module.__all__ if callable(x := getattr(module, name))
]
DOCUMENTED = [x for x in PUBLIC if not isinstance(x, type)] + [
    ConeReparam,
    UniformCone,
    VonMisesFisher,
]


@pytest.mark.slow(but=r"\[(sample_cone0|contains|mean_cosine\d?)\]", most=None)
@pytest.mark.parametrize("function", DOCUMENTED, ids=lambda function: function.__name__)
def test_each_docstring_has_an_example_that_runs(function):
    names = {
        "jax": jax,
        "jnp": jnp,
        "math": math,
        "jaxcone": jaxcone,
        "baselines": jaxcone.baselines,
    }
    example = doctest.DocTestParser().get_doctest(function.__doc__, names, function.__name__, "", 0)
    report = []
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert attempted
    assert not failed, "".join(report)


def listed_arguments(docstring):
    section = re.search(
        r"^(?:Args:\n(.*?)\n\n)?Returns:\n +\S", inspect.cleandoc(docstring), re.M | re.S
    )
    return section and re.findall(r"^    (\w+): \S", section[1] or "", re.M)


@pytest.mark.any_jax
@pytest.mark.parametrize("member", PUBLIC, ids=lambda member: member.__name__)
def test_each_docstring_lists_its_arguments_and_its_result(member):
    # NumPyro's metaclass hides the signature of a class, but not that of its constructor.
    is_numpyro = member.__module__.startswith("jaxcone.numpyro")
    is_numpyro &= member is not ConeReparam
    names = list(inspect.signature(member.__init__ if is_numpyro else member).parameters)
    assert listed_arguments(member.__doc__) == names[is_numpyro:]


@pytest.mark.any_jax
def test_the_reference_summarises_and_shows_each_name_once():
    _, *parts = re.split(
        r"\.\. automodule:: (\S+)", (ROOT / "docs/reference.rst").read_text("utf-8")
    )
    assert sorted(parts[::2]) == sorted(module.__name__ for module in MODULES)
    for module, text in zip(map(importlib.import_module, parts[::2]), parts[1::2], strict=True):
        names = sorted(name for name in module.__all__ if callable(getattr(module, name)))
        assert sorted(re.findall(r"^   (\w+)$", text, re.M)) == names
        assert sorted(re.findall(r"auto(?:function|class):: (\w+)", text)) == names


@pytest.mark.slow(most=None)
def test_the_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "".join(block for page in PAGES for block in code_blocks(page, "sh"))
    commands = re.findall(r"^jaxcone (.*)", text, re.M)
    assert commands
    assert [main(shlex.split(command)) for command in commands] == [0] * len(commands)


@every_page
@pytest.mark.any_jax
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("name", ["paper", "quickstart", "training"])
@pytest.mark.any_jax
def test_notebooks_hold_their_outputs_and_no_warnings(name):
    cells = json.loads((ROOT / f"notebooks/{name}.ipynb").read_text(encoding="utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(x["output_type"] == "error" or x.get("name") == "stderr" for x in outputs)
