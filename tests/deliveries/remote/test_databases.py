"""Tables and queries of SQLite and of a real PostgreSQL, against the same rows as frames."""

import json
import sys
import traceback
from pathlib import Path

import polars as pl
import pytest

from comarca import InputError
from comarca.deliveries.cleaning.source import read_source
from comarca.deliveries.locate import checksum, find_delivery, periods
from comarca.deliveries.reading import reduced
from comarca.deliveries.remote import any_database
from comarca.failures import DeliveryChangedError, PassingError
from comarca.releases.planning.rejections import rejections
from comarca.releases.recompute import recompute
from comarca.spec import parse_spec, read_spec
from tests.deliveries.reading.test_large_register import ESTIMATE, PEOPLE
from tests.deliveries.valley import (
    assert_same_inputs,
    inputs_from,
    linked_from,
    refusal,
    register,
    spec_table,
    survey,
    totals,
    with_register,
    with_totals,
)
from tests.support import office as offices
from tests.support.secrets import files_holding
from tests.support.servers import HOST, PASSWORD, closed_port

on_postgres = pytest.mark.server
FILE = 'path = "in/register_{period}*.csv"'


def located(period="2025", **keys):
    table = spec_table({"covariates": None}, survey={"weight": None} | keys)
    spec = parse_spec(table, Path.cwd())
    return spec, find_delivery(spec, "survey", period)


def rows(**keys):
    spec, delivery = located(**keys)
    return read_source(spec, "survey", delivery).as_frame().select("town", "income").rows()


@pytest.mark.slow
def test_every_source_can_be_a_table_or_a_query(database):
    for name, frame in {"survey": survey(), "people": register(), "sums": totals()}.items():
        database.load(name, frame)
    url = {"url": database.url}
    query = {"query": "SELECT * FROM people WHERE town LIKE '%' AND ':x' <> '' -- all\n;"}
    keys = {"survey": url | {"table": "SURVEY", "id": "person"}, "register": url | query}
    twin = inputs_from(with_register(), survey={"id": "person"})
    assert_same_inputs(inputs_from({}, **keys), twin)
    ours = inputs_from({"survey": survey()}, totals=url | {"table": "sums", "size": "population"})
    assert_same_inputs(ours, inputs_from(with_totals(), totals={"size": "population"}))


@pytest.mark.slow
def test_a_large_register_is_streamed_and_reduced(database, monkeypatch):
    monkeypatch.setattr(reduced, "FEWEST_ROWS", 0)
    monkeypatch.setattr(any_database, "_VALUES_IN_A_BATCH", 500)
    people = PEOPLE.with_columns(pl.col("old").cast(pl.Int64))
    database.load("people", people)
    frames = {"survey": survey().select("person", "town", "income", "weight")}
    section = {"url": database.url, "table": "people"}
    linked = linked_from(frames, ESTIMATE, survey={"id": "person"}, register=section)
    assert len(linked.sources["register"].count) < 60
    assert_same_inputs(
        inputs_from(frames, ESTIMATE, survey={"id": "person"}, register=section),
        inputs_from(frames | {"register": people}, ESTIMATE, survey={"id": "person"}),
    )


@on_postgres
def test_the_types_of_postgres_lose_nothing(postgres):
    postgres.execute("""
        CREATE TABLE "Odd ""name" (town char(6), income numeric(9, 2), id numeric, other json);
        INSERT INTO "Odd ""name" VALUES ('0301', 1.25, 900719925474099300001, '{}'),
            (E'Å,"s\\n', NULL, 900719925474099300002, NULL), ('', 'NaN', 7.0, '[]')""")
    spec, delivery = located(url=postgres.url, table='public.Odd "name', id="id")
    assert read_source(spec, "survey", delivery).as_frame().select(
        "town", "income", "id"
    ).rows() == [
        ("0301", 1.25, "900719925474099300001"),
        ('Å,"s', None, "900719925474099300002"),
        (None, None, "7"),
    ]


@pytest.mark.slow
def test_a_column_of_sqlite_takes_the_type_of_all_its_values(sqlite, monkeypatch):
    monkeypatch.setattr(any_database, "_VALUES_IN_A_BATCH", 2)
    sqlite.execute("CREATE TABLE s (town, income)")
    sqlite.execute("INSERT INTO s VALUES (301, 1), (302, ''), ('0303', 0.1 + 0.2)")
    expected = [("301", 1), ("302", None), ("0303", 0.1 + 0.2)]
    assert rows(url=sqlite.url) == rows(path=str(sqlite.file)) == expected


@pytest.mark.slow
def test_the_checksum_is_that_of_the_rows_in_any_order(database):
    def of(frame):
        database.load("s2025", frame)
        return checksum(located(url=database.url, table="s{period}")[1])

    frame = pl.DataFrame({"town": ["a", "b", "c", None], "income": [1.0, 2, 3, 4]})
    assert of(frame) == of(frame.reverse())
    others = (
        frame.with_columns(pl.col("income").reverse()),
        frame.with_columns(pl.col("income") + 1e-15),
        frame.fill_null(""),
        frame.rename({"income": "pay"}),
        pl.concat([frame, frame[:1], frame[:1]]),
        pl.concat([frame, frame[1:2], frame[1:2]]),
        frame[:0],
    )
    assert len({of(frame), *map(of, others)}) == 8


def test_what_is_read_is_what_was_checksummed(database):
    database.load("s", survey())
    spec, delivery = located(url=database.url, table="s")
    checksum(delivery)
    database.execute("DELETE FROM s WHERE town = '0301'")
    with pytest.raises(DeliveryChangedError):
        read_source(spec, "survey", delivery)


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM s RETURNING *",
        "WITH gone AS (DELETE FROM s RETURNING *) SELECT * FROM gone",
        "SELECT * FROM s) AS a; COMMIT; DELETE FROM s; COMMIT; SELECT * FROM (SELECT * FROM s",
    ],
)
def test_a_query_cannot_write(database, query):
    database.load("s", survey())
    assert "cannot be read" in refusal(rows, url=database.url, query=query)
    assert database.execute("SELECT count(*) FROM s") == [(120,)]


@on_postgres
def test_a_function_cannot_write_either(postgres):
    postgres.load("s", survey())
    postgres.execute("CREATE FUNCTION f() RETURNS int LANGUAGE sql AS 'DELETE FROM s; SELECT 1'")
    query = "SELECT town, f() AS income FROM s"
    assert "read-only" in refusal(rows, url=postgres.url, query=query)


def test_mistakes_are_named_without_a_value(database):
    database.load("s", survey())
    database.execute("CREATE TABLE empty (town text, income int)")
    url = database.url
    assert "Set `table` to one of: empty, s." in refusal(rows, url=url, table="t")
    assert "has no rows" in refusal(rows, url=url, table="empty")
    assert "pay" in refusal(rows, url=url, query="SELECT pay FROM s")
    assert "Its columns are person, town, age" in refusal(rows, url=url, table="s", weight="zz")
    said = refusal(rows, url=url, query="SELECT town, CAST(schooling AS json) -> 'a' AS x FROM s")
    assert "sica" not in said and "dia" not in said
    assert "`period` of letters" in refusal(located, "1'; --", url=url, table="s{period}")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"path": "postgresql://me:hunter2@{host}/db"}, "Name a database with `url`"),
        ({"path": "jdbc:postgresql://{host}/db?password=hunter2"}, "Name a database with `url`"),
        ({"path": "host={host} password=hunter2"}, "Name a database with `url`"),
        ({"path": "s3://key:hunter2@bucket/a.csv"}, "AWS_SECRET_ACCESS_KEY"),
        ({"url": "me:hunter2@{host}", "table": "s"}, "is not of the form"),
        ({"url": "postgresql://me:hunter2@{host}x/db", "table": "s"}, "is not of the form"),
        ({"url": "postgresql://me:hunter2@{host}/db"}, "`table` or `query`"),
        ({"url": "nosuch://me:hunter2@{host}/db", "table": "s"}, "dialect for nosuch"),
        ({"url": "postgresql://me:${{UNSET}}@{host}/db", "table": "s"}, "variable UNSET"),
        ({"path": "a.db", "table": "postgresql://me:hunter2@{host}/db"}, "address in `url`"),
        ({"url": "sqlite:///absent.db"}, "is not a file"),
        ({"url": "sqlite:///a.db", "path": "a.csv"}, "`path` or `url`"),
        ({"path": "a.csv", "query": "SELECT 1"}, "`query` needs"),
        ({"path": "a.csv", "poll_seconds": 5}, "no effect"),
    ],
)
def test_a_faulty_address_is_never_repeated(keys, words):
    with closed_port() as port, pytest.raises(InputError, match=words) as caught:
        host = f"{HOST}:{port}"
        rows(**{k: v.format(host=host) if isinstance(v, str) else v for k, v in keys.items()})
    assert "hunter2" not in "".join(traceback.format_exception(caught.value, limit=0))


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hunter2@host/db",
        "postgresql://me:h@x/hunter2?y#@host/db",
        "postgresql://me:${A}hunter2@host/db",
        "postgresql://host:5432/db?user=me@office&password=hunter2",
        "mssql+pyodbc:///?odbc_connect=PWD%3Dhunter2",
        "me:hunter2@host",
    ],
)
def test_a_resolved_spec_has_no_password(url):
    spec = parse_spec(spec_table(register={"url": url, "table": "t"}), Path.cwd())
    assert "hunter2" not in json.dumps(spec.resolved()) + repr(spec)
    assert parse_spec(spec.resolved(), Path.cwd()).resolved() == spec.resolved()


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with closed_port() as port:
        said = refusal(rows, url=f"postgresql://{HOST}:{port}/db", table="s")
    assert 'pip install "comarca[postgres]"' in said


@on_postgres
def test_a_wrong_password_is_bad_input_and_is_tried_once(postgres, monkeypatch, clock):
    monkeypatch.setenv("TEST_DB_PASSWORD", "hunter2")
    with pytest.raises(InputError, match="the password was refused") as caught:
        rows(url=postgres.url, table="s")
    assert caught.value.__context__ is None and not clock.slept


@on_postgres
def test_a_server_that_is_down_is_tried_again(postgres, clock):
    postgres.load("s", survey())
    postgres.stop()
    try:
        with pytest.raises(PassingError, match="cannot be reached"):
            rows(url=postgres.url, table="s")
        assert len(clock.slept) == 3
    finally:
        clock.on_sleep = lambda: len(clock.slept) == 5 and postgres.start()
        assert len(rows(url=postgres.url, table="s")) == 120


def move_register(office, database, url=None, **keys):
    database.load("people", offices.register())
    keys = {"url": url or database.url, "table": "people"} | keys
    office.edit(FILE, "\n".join(f"{key} = {json.dumps(value)}" for key, value in keys.items()))


@pytest.mark.slow
def test_the_watcher_looks_at_its_interval_and_waits_out_a_load(office, database, service):
    move_register(office, database, poll_seconds=200, quiet_seconds=40)
    offices.stored(office)
    assert service.after(60) == []
    database.load("people", offices.register().reverse())
    assert service.after(200) == []
    database.load("people", offices.register()[:100])
    assert service.after(170) == []
    for rows in range(200, 1100, 300):  # a load in several commits, which the next look meets
        database.load("people", offices.register()[:rows])
        assert service.after(35) == []
    assert service.after(100) == ["2025"]
    assert not service.complaints


@on_postgres
def test_the_watcher_waits_for_a_writer_and_for_the_server(office, postgres, service):
    move_register(office, postgres, poll_seconds=20, quiet_seconds=20)
    with postgres.connect(autocommit=False) as loader:
        loader.execute("DELETE FROM people WHERE person = 2")
        assert service.after(100) == []
    postgres.stop()
    try:
        assert service.after(100) == []
    finally:
        postgres.start()
    assert len(service.complaints) == 1 and "cannot be reached" in service.complaints[0]
    assert not rejections(office.store)
    assert service.after(100) == ["2025"]


@on_postgres
def test_a_release_names_its_table_and_holds_no_password(office, postgres, prefect_server):
    written_out = postgres.url.replace("${TEST_DB_PASSWORD}", PASSWORD.replace("%", "%25"))
    move_register(office, postgres, written_out)
    office.edit("replicates = 120", "replicates = 4")
    said = office.run().stderr + office.command("lineage").stdout
    assert f"register: people in postgresql://{HOST}:{postgres.port}/postgres, 1,106 rows" in said
    assert recompute(office.release(1), read_spec(office.spec), 1).is_exact
    postgres.load("people", offices.register().reverse())
    office.run()
    assert office.statuses() == ["current"]
    needles = b"p@ss", b"p%40ss"
    assert "p@ss" not in said and files_holding(office.folder, *needles) == {"spec.toml"}
    assert not files_holding(prefect_server.home, *needles)


def test_periods_are_found_in_the_names_of_tables(database):
    for name in ("s_2024", "s_2025", "s_2026_staging"):
        database.load(name, survey())
    spec, _ = located(url=database.url, table="s_{period}")
    assert periods(spec) == ["2024", "2025"]
    query = "SELECT town, {period} AS income FROM s_2024 LIMIT 1"
    assert rows(url=database.url, query=query, period="2019") == [("0301", 2019)]
