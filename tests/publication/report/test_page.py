"""The report, as text and in a real browser."""

import re
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import polars as pl
import pytest

from comarca.publication.report.page import render
from comarca.releases.publish import publish
from comarca.releases.revisions import compare
from comarca.releases.store import Store
from comarca.schemas.quality import QualitySpec
from tests.estimation.area_level.worlds import draw_areas, draw_respondents
from tests.publication.report.test_outlines import geojson, read_outlines
from tests.publication.stored import draft_of, labelled
from tests.support.browser import open_page
from tests.support.jobs import make_job

pytestmark = pytest.mark.xdist_group("report")

HOSTILE = '</script><img src="http://outside.invalid/x" onerror="alert(1)">$x^$ {{7*7}}'
CODES = [f"{d:04d}" for d in range(60)]
NAMES = [HOSTILE, "Ålesund", "東京", *(f"Town {d}" for d in range(3, 60))]
SECRET, ALONE = 7654.0, 5  # the value of the one respondent of domain 5


def grid(codes):
    corners = [
        (k % 64, k // 64) if len(codes) > 99 else (k % 10, k // 10) for k in range(len(codes))
    ]
    return read_outlines(geojson(*({"code": code} for code in codes), corners=corners))


def jobs(factor=1.0, **keys):
    world = draw_respondents(sizes=(8, 80))
    kept = (world.domain != ALONE) | (np.diff(world.domain, prepend=-1) > 0)
    domain = world.domain[kept]
    y = np.where(domain == ALONE, SECRET, factor * world.y[kept])
    keys |= {"sizes": np.full(60, 5000.0), "aggregate": ["nation"]}
    made = (
        make_job(domain, y, name="direct", model="direct", indicators=["mean", "gini"], **keys),
        make_job(domain, y, name=HOSTILE, ensemble="rescaled", replicates=20, **keys),
    )
    return [labelled(job, CODES, NAMES) for job in made]


@pytest.fixture(scope="module")
def draft():
    return draft_of(jobs(), description=HOSTILE)


@pytest.fixture(scope="module")
def html(draft):
    return render(draft.results, draft.manifest, None, grid(CODES[:58]))


@pytest.fixture(scope="module")
def visit(html, tmp_path_factory):
    file = tmp_path_factory.mktemp("report") / "report.html"
    file.write_text(html, encoding="utf-8")
    with open_page(file) as opened:
        yield opened


def chart_kinds(html):
    return set(re.findall(r'data-chart="(\w+)"', html[html.index("<body") :]))


def column(panel, number):
    return panel.locator(f"tbody td:nth-child({number})").all_inner_texts()


@pytest.mark.slow
def test_it_opens_with_what_was_published_and_what_needs_attention(html):
    headings = re.findall("<h2>(.*?)</h2>", html)
    assert headings[:5] == [
        "What was published",
        "From which deliveries",
        "What changed",
        "What needs attention",
        "direct",
    ]
    attention = html[html.index('<section id="attention">') : html.index('class="estimate"')]
    assert "A tenth of the respondents were not linked." in attention
    assert "2 confidential" in attention and "no outline for 2 domains" in html


def test_a_confidential_figure_is_nowhere_in_the_page(draft, html):
    assert SECRET in draft.results.estimates["value"]
    is_secret = pl.col("status") == "confidential"
    moved = draft.results.estimates.with_columns(
        pl.when(is_secret).then(0.123).otherwise(name).alias(name)
        for name in ("value", "mse", "cv", "lower", "upper")
    )
    results = replace(draft.results, estimates=moved)
    with mpl.rc_context(
        {"font.size": 30, "axes.facecolor": "red"}
    ):  # nor does a user's style count
        assert render(results, draft.manifest, None, grid(CODES[:58])) == html


def test_no_chart_shows_a_lone_respondent_even_if_the_table_may():
    quality = {"confidential_respondents": 0}
    draft = draft_of(jobs(quality=QualitySpec(**quality))[:1], quality=quality)
    html = render(draft.results, draft.manifest)
    drawn = {
        int(a)
        for points in re.findall(r'data-points="(.*?)"', html)
        for a in points.split(",")[2::3]
    }
    assert str(int(SECRET)) in html and drawn == set(range(60)) - {ALONE}


@pytest.mark.slow
def test_what_changed_names_the_delivery_and_the_largest_moves(draft, tmp_path):
    old = publish(Store(tmp_path, "test"), draft, "")
    new = draft_of([labelled(job, CODES, NAMES) for job in jobs(1.5)], version=2)
    manifest = new.manifest.model_copy(update={"held": "Too many figures moved."})
    html = render(new.results, manifest, compare(old, manifest, new.results.estimates))
    changes = html[html.index('<section id="changes">') : html.index('<section id="attention">')]
    assert "figures moved since v1" in changes and "222222222222" in changes and "50.0%" in changes
    assert "Too many figures moved." in html and "<img" not in html


@pytest.mark.slow
def test_each_model_gets_the_charts_that_apply_to_it():
    incomes, rates = draw_respondents(count=30), draw_respondents(count=30, rate=0.3)
    smooth = incomes.job(
        model="semiparametric", name="smooth", means=None, smoothed=incomes.x, mse="none"
    )
    bayes = rates.job(model="beta_binomial", fit="bayes", means=None, draws=400)
    draft = draft_of([smooth, bayes])
    assert chart_kinds(render(draft.results, draft.manifest)) >= {
        *("ranked", "direct", "precision", "residual_qq", "eta", "bandwidth_cv", "sweep"),
        *("trace", "posterior_density", "no_effect_mse"),
    }


@pytest.mark.parametrize(
    "job",
    [
        make_job(np.zeros(5, dtype=int), np.ones(5), model="direct"),
        make_job(np.arange(3), [1, 2, 3], model="direct"),  # all confidential
        make_job(np.repeat(np.arange(4), 5), np.arange(20) - 10, model="direct", mse="none"),
        draw_areas().job(y=np.full(60, -1e-9), means=np.empty((60, 0))),
        draw_areas().job(y=draw_areas().y * 1e12, variance=np.full(60, 1e24)),
    ],
)
def test_degenerate_results_still_make_a_page(job):
    draft = draft_of([job])
    html = render(draft.results, draft.manifest, None, grid(["0"]))
    assert "What was published" in html and not re.search(
        r"\b(nan|None)\b", html[: html.rindex("<script>")]
    )


@pytest.mark.slow
def test_in_a_browser_names_stay_text_and_nothing_fails_or_is_fetched(visit):
    page = visit.page
    assert page.locator("#estimate-2 h2").inner_text() == HOSTILE
    assert column(page.locator("#estimate-1-1"), 2)[0] == HOSTILE
    assert page.locator("img").count() == 0
    assert chart_kinds(page.content()) >= {"map", "ranked", "direct", "precision", "ensemble"}
    assert visit.errors == [] and visit.outside_requests == []


@pytest.mark.slow
def test_the_table_is_searched_sorted_filtered_and_paged(visit, draft):
    panel = visit.page.locator("#estimate-1-1")
    rows = draft.results.estimates.filter(estimate="direct", indicator="mean")
    panel.get_by_role("searchbox").fill("alesund")
    assert column(panel, 1) == ["0001"]
    panel.get_by_role("searchbox").fill("")
    ordered = rows.filter(pl.col("status") != "confidential").sort("value", descending=True)
    for _ in range(2):
        panel.get_by_role("button", name="Estimate").click()
    assert column(panel, 1) == ordered["domain"][:10].to_list()
    assert column(panel, 3)[0] == f"{ordered['value'][0]:,.0f}"
    panel.get_by_role("button", name="Next").click()
    assert column(panel, 1) == ordered["domain"][10:20].to_list()
    panel.get_by_label("Any status").select_option("confidential")
    assert (column(panel, 1), column(panel, 3)) == (["0005", "nation"], ["–", "–"])


@pytest.mark.slow
def test_the_map_and_the_charts_point_at_the_right_domain(visit, draft):
    page, rows = (
        visit.page,
        draft.results.estimates.filter(estimate="direct", indicator="gini")[:58],
    )
    page.locator("#estimate-1").get_by_role("button", name="Gini coefficient").click()
    panel, rows = (
        page.locator("#estimate-1-2"),
        rows.with_row_index().filter(pl.col("index") != ALONE),
    )
    assert panel.is_visible() and not page.locator("#estimate-1-1").is_visible()
    lowest, highest = rows.sort("value")["index"].gather([0, -1])
    fills = [
        panel.locator(f'path[data-area="{d}"]').get_attribute("fill")
        for d in (lowest, highest, ALONE)
    ]
    assert sum(mpl.colors.to_rgb(fills[0])) > sum(mpl.colors.to_rgb(fills[1])) + 1
    assert fills[2] == "#c3cad4"
    panel.locator(f'path[data-area="{highest}"]').click()
    assert panel.locator("tr.chosen td").first.inner_text() == CODES[highest]
    marker = panel.locator('[data-chart="ranked"] .marker').bounding_box()
    chart = panel.locator('[data-chart="ranked"] svg').bounding_box()
    assert marker["x"] > chart["x"] + 0.85 * chart["width"]
    page.mouse.move(marker["x"] + marker["width"] / 2, marker["y"] + marker["height"] / 2)
    assert CODES[highest] in page.locator("#tooltip").inner_text()
    assert visit.errors == []


@pytest.mark.slow
def test_four_thousand_domains_stay_small_and_searchable(visit, tmp_path):
    draft = draft_of([draw_areas(count=4000).job(indicators=["mean", "total"])])
    file = tmp_path / "large.html"
    file.write_text(
        render(draft.results, draft.manifest, None, grid(range(4000))), encoding="utf-8"
    )
    assert file.stat().st_size < 2_500_000
    page = visit.page.context.browser.new_page()
    page.goto(file.as_uri() + "#estimate-1-2")
    panel = page.locator("#estimate-1-2")
    assert panel.locator("path[data-area]").count() == 4000 and len(column(panel, 1)) == 10
    panel.get_by_role("searchbox").fill("3999")
    assert column(panel, 1) == ["3999"]
