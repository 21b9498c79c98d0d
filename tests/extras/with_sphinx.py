"""The site, built by the README's command. CI runs this with the extra `docs`."""

import re
import shlex
import subprocess
import sys

import pytest
from examples import PAGES, ROOT

import jaxcone.numpyro


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    readme, folder = (ROOT / "README.md").read_text(encoding="utf-8"), tmp_path_factory.mktemp("x")
    options = shlex.split(re.search(r"sphinx-build (.*?) build/site", readme)[1])
    assert "-W" in options
    subprocess.run(
        [sys.executable, "-m", "sphinx", *options, folder / "site"], cwd=ROOT, check=True
    )
    return folder / "site"


def test_every_public_name_has_an_entry_and_can_be_searched_for(site):
    reference = (site / "docs/reference.html").read_text(encoding="utf-8")
    index = (site / "searchindex.js").read_text(encoding="utf-8")
    for module in (jaxcone, jaxcone.vmf, jaxcone.tree, jaxcone.baselines, jaxcone.numpyro):
        for name in module.__all__:
            assert re.search(rf'id="(module-)?{module.__name__}\.{name}"', reference), name
            assert f'"{name}"' in index


def test_the_front_page_leads_to_every_page_and_none_loads_from_elsewhere(site):
    front = (site / "index.html").read_text(encoding="utf-8")
    for page in [*PAGES[1:], *(ROOT / "notebooks").glob("*.ipynb")]:
        assert f'href="{page.parent.name}/{page.stem}.html"' in front
    for page in site.rglob("*.html"):
        assert not re.search(r'<(script|link|img)[^>]*="(https?:)?//', page.read_text("utf-8"))
