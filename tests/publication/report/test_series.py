"""The report's series and its map of changes, in a browser."""

import numpy as np
import polars as pl
import pytest

from comarca.deliveries.reading.maps import Feature
from comarca.publication.report.page import render
from comarca.publication.report.series import CHANGE_COLOURS
from tests.publication.stored import draft_of
from tests.support.browser import open_page
from tests.support.panels import SUPPLIED, job_of, panel, rows_of

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], dtype=float)


@pytest.mark.browser
def test_a_domain_has_its_series_and_the_map_colours_clear_changes(tmp_path):
    frame = panel(domains=30, moving=0.7).filter(pl.col("year") != 2022)
    draft = draft_of([job_of(frame, SUPPLIED | {"time": "ar1", "changes": [1]})])
    outlines = [Feature({"id": k}, [SQUARE + divmod(k, 6)]) for k in range(30)]
    (tmp_path / "r.html").write_text(render(draft.results, draft.manifest, None, outlines), "utf-8")
    changes = rows_of(draft.results, "mean_change_1")
    with open_page(tmp_path / "r.html") as visit:
        visit.page.get_by_role("button", name="Mean: change").click()
        shown = visit.page.locator(".panel:not(.closed)")
        expected = [(changes["upper"] < 0).sum(), (changes["lower"] > 0).sum()]
        found = [shown.locator(f'path[fill="{colour}"]').count() for colour in CHANGE_COLOURS[::2]]
        assert found == expected and min(found) > 0
        shown.locator('path[data-area="7"]').click()
        chart = shown.locator('[data-chart="series"]')
        assert chart.locator("select").input_value() == "7"
        titles = chart.locator("circle title").all_text_contents()
        history = draft.results.details.filter(series="history:mean", domain="7")
        assert titles == [
            f"{year}: {y:.2f}" for year, y in history.select("group", "y").iter_rows()
        ]
        assert chart.locator(".band").count() == 2  # none across the missing 2022
        assert not visit.errors
