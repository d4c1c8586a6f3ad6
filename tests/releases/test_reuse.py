"""An estimate is recomputed exactly when something that it depends on has changed."""

from dataclasses import replace

import numpy as np
import pytest

from comarca.deliveries.arrays.prepare import inputs_for
from comarca.pipeline import job_for, link_sources
from comarca.releases import fingerprint
from comarca.releases.publish import publish
from comarca.releases.reuse import key_of, stored_part
from comarca.schemas.quality import QualitySpec
from comarca.spec import read_spec
from tests.support.office import guarded_draft, survey


def first_job(office):
    spec = read_spec(office.spec)
    return job_for(spec, spec.estimates[0], inputs_for(link_sources(spec, {}), spec.estimates[0]))


def with_sample(job, **changes):
    return replace(job, inputs=replace(job.inputs, sample=replace(job.inputs.sample, **changes)))


@pytest.mark.parametrize(
    "change",
    [
        lambda job: replace(job, seed=2),
        lambda job: replace(job, level=0.9),
        lambda job: replace(job, quality=QualitySpec(confidential_population=5)),
        lambda job: replace(job, estimate=job.estimate.model_copy(update={"fit": "ml"})),
        lambda job: with_sample(job, y=np.nextafter(job.inputs.sample.y, np.inf)),
        lambda job: with_sample(job, has_weights=False),
        lambda job: replace(job, inputs=replace(job.inputs, means=job.inputs.means + 1e-9)),
    ],
)
def test_every_part_of_a_job_is_in_its_key(office, change):
    job = first_job(office)
    assert key_of(change(job)) != key_of(job)


def test_the_order_of_rows_and_the_file_s_name_are_not(office):
    before = key_of(first_job(office))
    office.deliver("survey_2025_v2.csv", survey().reverse())
    assert key_of(first_job(office)) == before


def test_a_change_to_a_helper_or_a_query_is_a_change_of_code(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint.comarca, "__file__", str(tmp_path / "__init__.py"))

    def version_with(file, text):
        (tmp_path / file).parent.mkdir(exist_ok=True)
        (tmp_path / file).write_bytes(text)
        return fingerprint.code_version.__wrapped__()

    first = version_with("methods/helper.py", b"x = 1\n")
    assert version_with("methods/helper.py", b"x = 1\r\n") == first
    assert version_with("commands/show.py", b"print()") == first
    second = version_with("methods/helper.py", b"x = 2\n")
    assert len({first, second, version_with("sql/totals.sql", b"SELECT 1")}) == 3


def test_a_damaged_version_is_not_reused(office):
    release = publish(office.store, guarded_draft(office), "")
    assert stored_part(office.store, "2025", "by_age").record.reused_from == 1
    (release.folder / "parameters.parquet").write_bytes(b"")
    assert stored_part(office.store, "2025", "by_age") is None
