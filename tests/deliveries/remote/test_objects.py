"""Files in an S3 server on loopback, against the same files on disk."""

import io
import json
import sys

import pytest

from comarca.deliveries.cleaning.source import read_source
from comarca.deliveries.locate import checksum, delivery_at, resolve_period
from comarca.failures import DeliveryChangedError, PassingError
from comarca.releases.planning.plan import plan_for
from comarca.spec import read_spec
from tests.deliveries.reading.test_formats import FRAME, WRITERS
from tests.deliveries.reading.test_layouts import zipped
from tests.deliveries.remote.test_databases import FILE, located, rows
from tests.deliveries.valley import refusal, written
from tests.support import office as offices
from tests.support.servers import HOST, closed_port

pytestmark = pytest.mark.server
TEXT = "town,income\na,{}\n"


@pytest.mark.parametrize("kind", [*WRITERS, "zip"])
def test_every_format_has_the_rows_and_the_checksum_that_it_has_on_disk(tmp_path, bucket, kind):
    file = tmp_path / f"s.{kind}"
    WRITERS.get(kind, lambda path: zipped(path, **{"s.csv": FRAME.write_csv()}))(file)
    bucket.put(f"in/{file.name}", file.read_bytes())
    keys = bucket.keys(f"in/{file.name}")
    assert rows(**keys) == FRAME.rows()
    assert checksum(located(**keys)[1]) == checksum(delivery_at("survey", file))


def test_patterns_and_periods_choose_as_they_do_on_disk(bucket):
    names = ("s_2024", "s_2025_v9", "s_2025_v10", "more/s_2026", ".s_2027")
    for number, name in enumerate(names):
        bucket.put(f"in/{name}.csv", TEXT.format(number))
    keys = bucket.keys("in/*s_{period}*.csv")
    spec, delivery = located(**keys)
    assert resolve_period(spec, "latest") == "2025"
    assert delivery.name == keys["path"].replace("*s_{period}*", "s_2025_v10")
    assert (rows(**keys), rows(period="2024", **keys)) == ([("a", 2)], [("a", 0)])
    assert "no file matches" in refusal(rows, period="2023", **keys)


def test_a_prefix_is_a_folder_of_parts(tmp_path, bucket):
    parts = {"s/town=0301/0.csv": "income\n1\n", "s/town=0302/0.csv": "income\n2\n"}
    for key, text in (parts | {"s/_SUCCESS": "", "s2/0.csv": "x"}).items():
        bucket.put(key, text)
        written(tmp_path, text, key)
    bucket.put("s/", "")
    assert rows(**bucket.keys("s/")) == [("0301", 1), ("0302", 2)]
    assert checksum(located(**bucket.keys("s"))[1]) == checksum(
        delivery_at("survey", tmp_path / "s")
    )


def test_what_is_read_is_what_was_listed(bucket):
    bucket.put("s.csv", TEXT.format(1))
    spec, delivery = located(**bucket.keys("s.csv"))
    bucket.put("s.csv", TEXT.format(2))
    with pytest.raises(DeliveryChangedError):
        read_source(spec, "survey", delivery)


def test_a_wrong_bucket_is_bad_input_and_a_server_that_is_down_is_not(bucket, clock, monkeypatch):
    keys = bucket.keys("s.csv")
    assert "NoSuchBucket" in refusal(rows, **keys | {"path": "s3://other/s.csv"})
    with closed_port() as port, pytest.raises(PassingError, match="cannot be reached"):
        rows(**keys | {"endpoint": f"http://{HOST}:{port}"})
    assert len(clock.slept) == 3
    monkeypatch.setitem(sys.modules, "botocore.config", None)
    assert 'pip install "comarca[s3]"' in refusal(rows, **keys)


def test_the_watcher_notices_a_new_object_once_its_parts_have_stopped_coming(
    office, bucket, service
):
    def upload(key, frame):
        frame.write_parquet(content := io.BytesIO())
        bucket.put(key, content.getvalue())

    keys = bucket.keys("register_{period}*") | {"poll_seconds": 30, "quiet_seconds": 30}
    office.edit(FILE, "\n".join(f"{key} = {json.dumps(value)}" for key, value in keys.items()))
    upload("register_2025/0.parquet", offices.register())
    assert offices.stored(office).manifest.inputs[1].name.startswith("s3://office-")
    assert service.after(60) == []
    for part in range(3):
        upload(f"register_2025_v2/{part}.parquet", offices.register()[part::3])
        assert service.after(25) == []
    plan = plan_for(read_spec(office.spec), office.store, "2025")
    assert service.after(80) == ["2025"] and not service.complaints
    upload("register_2025_v2/3.parquet", offices.register()[:1])
    with pytest.raises(DeliveryChangedError):
        plan.confirm()
