"""The SDMX export against the standard's schemas, and its data against its own structure."""

import re

import numpy as np
import pytest
from pysdmx.io import get_datasets, read_sdmx, write_sdmx
from pysdmx.io.format import Format

from comarca.estimation.chain.inputs import Grouping
from comarca.publication.exports.sdmx_codes import identifiers, time_period
from comarca.releases.calendar import span_of
from comarca.releases.publish import publish
from comarca.releases.store import Store
from tests.publication.stored import draft_of, labelled
from tests.support.commands import comarca
from tests.support.jobs import make_job

CODES = ["0301", "a b", "a_b", "Ås/1", "=1+1", "-x", "東京", "@"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdmx")
    (folder / "spec.toml").write_text(
        'name = "test"\n[survey]\ndomain = "d"\n[[estimate]]\nname = "e"\nresponse = "y"\n'
    )
    domain = np.repeat(np.arange(8), [60, 60, 2, 9, 60, 60, 60, 0])
    job = make_job(
        domain,
        np.random.default_rng(1).normal(100, 5, len(domain)),
        name="mean income",
        model="direct",
        aggregate=["big region", "nation"],
        sizes=np.full(8, 1000.0),
        groupings={"big region": Grouping(("North", "Møre & <Romsdal>"), np.arange(8) // 4)},
    )
    for period in ("2025Q4", "2026Q1"):
        draft = draft_of([labelled(job, CODES, ['"Oslo" & <b>', *[None] * 7])], period)
        publish(Store(folder / "releases", "test"), draft, "")
    data, structure = folder / "data.csv", folder / "structure.xml"
    options = "--series", "--format", "sdmx", "--output", data, "--structure", structure
    ended = comarca("export", folder / "spec.toml", *options)
    assert ended.status == 0, ended.stderr
    return data, structure


@pytest.mark.slow
def test_the_structure_is_valid_and_names_every_area(files):
    lists = {each.id: each for each in read_sdmx(files[1], validate=True).get_codelists()}
    areas = {code.id: code.name for code in lists["CL_REF_AREA_TEST"]}
    assert len(areas) == 11 and areas["0301"] == '"Oslo" & <b>'
    assert areas["big_region_North"] == "big region=North"
    assert "big region=Møre & <Romsdal>" in areas.values()


@pytest.mark.slow
def test_the_data_follow_the_structure_and_are_valid_as_sdmx_ml(files):
    (dataset,) = get_datasets(*files, validate=True)
    data, components = dataset.data, dataset.structure.components
    assert set(data.columns) == {component.id for component in components}
    coded = [component for component in components if component.enumeration]
    assert len(coded) == 7
    for component in coded:
        assert set(data[component.id]) <= {code.id for code in component.enumeration}
    assert not data.duplicated([dimension.id for dimension in components.dimensions]).any()
    assert set(data["TIME_PERIOD"]) == {"2025-Q4", "2026-Q1"}
    assert list(data["OBS_STATUS"][:8]) == list("EEQQEEEO")
    dataset.data = data.drop(columns="AREA_NAME")  # pysdmx does not escape quotes in its XML
    generic = write_sdmx([dataset], Format.DATA_SDMX_ML_2_1_GEN)
    assert len(read_sdmx(generic, validate=True).data[0].data) == 22


def test_different_names_get_different_valid_ids():
    random = np.random.default_rng(0)
    names = {
        "".join(random.choice(list("a_ =$20/é-@"), random.integers(1, 5))) for _ in range(3000)
    }
    ids = identifiers(names).values()
    assert len(set(ids)) == len(names) and all(re.fullmatch(r"[\w@$-]+", i, re.ASCII) for i in ids)


@pytest.mark.parametrize(
    ("period", "sdmx", "end", "following"),
    [
        ("2025", "2025", "2026-01-01", "2026"),
        ("2025q4", "2025-Q4", "2026-01-01", "2026q1"),
        ("2025-H1", "2025-S1", "2025-07-01", "2025-H2"),
        ("202502", "2025-02", "2025-03-01", "202503"),
        ("2025M12", "2025-12", "2026-01-01", "2026M01"),
        ("2026W53", "2026-W53", "2027-01-04", "2027W01"),
        ("2024-02-28", "2024-02-28", "2024-02-29", "2024-02-29"),
        ("2024-2025", "2024-01-01/P2Y", "2026-01-01", "2025-2026"),
    ],
)
def test_periods(period, sdmx, end, following):
    span = span_of(period)
    assert (time_period(period), str(span.end), span.following) == (sdmx, end, following)


@pytest.mark.parametrize("period", ["7", "spring", "2025Q5", "2025-13", "20251", "2025W54"])
def test_a_name_that_is_no_time_is_refused(period):
    with pytest.raises(ValueError, match="SDMX needs a time"):
        time_period(period)
