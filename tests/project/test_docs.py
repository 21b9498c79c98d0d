"""The examples in the manual and the docstrings. CI runs the set-up commands and notebooks."""

import doctest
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
from jaxcone.numpyro import UniformCone, VonMisesFisher

UNOPTIMISED = True
pytestmark = pytest.mark.usefixtures("default_promotion")
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
EXPORTS = [
    getattr(m, name)
    for m in (jaxcone, jaxcone.tree, jaxcone.vmf, jaxcone.baselines)
    for name in m.__all__
]
DOCUMENTED = [x for x in EXPORTS if callable(x) and not isinstance(x, type)]
DOCUMENTED += [UniformCone, VonMisesFisher]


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
    assert f"{function.__name__}(" in (ROOT / "docs/api.md").read_text(encoding="utf-8")


RUNNABLE = [page for page in PAGES if code_blocks(page) and page.name != "interop.md"]


# `extras/with_torch.py` runs the remaining page.
@pytest.mark.slow(but="README|api", most=None)
@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_the_examples_on_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in code_blocks(page):
        if "jax.distributed" not in block:  # `test_processes` runs that one in two processes
            exec(compile(block, page.name, "exec"), names)
    assert "jaxcone" in names
    for command in re.findall(r"^jaxcone (.*)", "".join(code_blocks(page, "sh")), re.M):
        assert main(shlex.split(command)) == 0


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
