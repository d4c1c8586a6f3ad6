"""The site's own settings, on a manual of a few lines. `make docs` builds the real one."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.browser import open_page

SETTINGS = Path(__file__).parents[2] / "docs" / "site"
PAGES = {
    "index.md": "# Manual\n\n## Reference\n\n- [Means](means.md)\n",
    "means.md": "# Means\n\nShrinkage, $\\gamma_d$.\n\n```math\n\\frac{a}{b}\n```\n",
    "forgotten.md": "# Forgotten\n\n[a](gone.md) [b](means.md#gone) [c](means.md#means) $\\gama$\n",
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    for name, text in PAGES.items():
        (folder / name).write_text(text)
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-c", SETTINGS, folder, folder / "site"]
    return folder / "site", subprocess.run(command, capture_output=True, text=True)


@pytest.mark.slow
def test_a_broken_link_anchor_or_formula_or_an_unlisted_page_fails_the_build(built):
    _, ended = built
    assert ended.returncode and ended.stderr.count("WARNING") == 4
    assert all(words in ended.stderr for words in ("gone.md", "'gone'", "\\gama", "any toctree"))


@pytest.mark.browser
def test_formulas_are_typeset_and_words_are_found_without_another_host(built):
    site, _ = built
    with open_page(site / "means.html") as visit:
        above, below = (part.bounding_box() for part in visit.page.locator("mfrac mi").all())
        assert above["y"] + above["height"] <= below["y"]
        assert visit.page.evaluate("document.fonts.load(`1em 'STIX Two Math'`).then(f => f.length)")
        visit.page.fill(".sidebar-search", "shrinkage")
        visit.page.keyboard.press("Enter")
        assert visit.page.locator("ul.search a").first.inner_text() == "Means"
        assert not visit.errors and not visit.outside_requests
