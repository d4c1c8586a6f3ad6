"""The keys that say where a table is and which of it counts, and the agencies' own formats."""

import gc
import gzip
import json
import tempfile
import tracemalloc
import zipfile
from pathlib import Path

import polars as pl
import pytest

from comarca.deliveries.cleaning.source import read_source
from comarca.deliveries.locate import delivery_at
from comarca.deliveries.reading import reduced
from comarca.spec import parse_spec
from tests.deliveries.reading.test_formats import FRAME, WRITERS, rows_of, workbook
from tests.deliveries.reading.test_large_register import ESTIMATE, PEOPLE
from tests.deliveries.valley import (
    assert_same_inputs,
    check_named,
    inputs_from,
    linked_from,
    read,
    refusal,
    register,
    spec_table,
    survey,
    totals,
    with_totals,
    written,
)

ROWS = [("0301", 1.5), ("0302", 20)]
PERSONS = pl.DataFrame(
    {
        "town": ["0301 Oslo", "0302 Ås", "0303 Moss", "0304 Vik", "Total"],
        "income": ["1.5", "20", "3", "4", "refused"],
        "year": [2024.0, 2025, 2023, 2025, 2025],
        "age": ["16", "74", "30", "75", "-9"],
    }
)
CODE = {"town": {"extract": r"^(\d+) "}}


def read_totals(path, **keys):
    table = spec_table({"covariates": None}, totals={"size": "value", "domain": "geo"} | keys)
    return read_source(parse_spec(table, Path.cwd()), "totals", delivery_at("totals", path))


def sizes(path, **keys):
    source = read_totals(path, **keys)
    return source.as_frame().select(source.wanted.domain[0], source.size).rows()


@pytest.mark.parametrize("kind", ["frame", "csv", "parquet", "xlsx"])
def test_keep_chooses_rows_before_any_rule_applies(tmp_path, kind):
    origin = PERSONS if kind == "frame" else tmp_path / f"s.{kind}"
    if kind != "frame":
        getattr(PERSONS, "write_" + kind.replace("xlsx", "excel"))(origin)
    keep = {"year": [2024, "2025"], "age": {"min": 16, "max": 74}}
    source = read(origin, keep=keep, columns=CODE)
    assert rows_of(source) == ROWS and source.rows == 2
    assert "chose 2 of 5 rows" in check_named(source.checks, "survey_kept").verdict
    assert rows_of(read(origin, keep={"town": [301, "0302 Ås"]}, columns=CODE)) == ROWS


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"keep": {"year": 2026}}, "no row has `2026`"),
        ({"keep": {"yaer": 2024}}, "no column `yaer`, which `keep` names. Did you mean `year`"),
        ({"keep": {"year": 2023, "age": 16}}, "no row meets all of `keep`"),
        ({"keep": {"income": {"min": 0}}}, "`income`, row 5: text where the range"),
        ({"keep": {"year": 2025}}, "`income`, row 5: text where a number"),
        ({"keep": {"year": {}}}, "a range needs"),
        ({"columns": CODE}, "`town`, row 5: the pattern does not fit"),
        ({"columns": {"town": {"extract": r"\d+"}}}, "needs one group"),
        ({"columns": {"town": {"extract": "("}}}, "not a regular expression"),
        ({"header": False}, "needs the columns' `names`"),
        ({"names": ["a"]}, "`names` needs header"),
        ({"widths": {"a": [4, 1]}}, "first and its last position"),
    ],
)
def test_a_key_that_does_not_fit_is_named(keys, words):
    said = refusal(read, PERSONS, **keys)
    assert words in said and "refused" not in said


def test_keep_warns_of_a_value_that_no_row_has_and_of_rows_it_cannot_judge():
    source = read(PERSONS, keep={"year": [2024, 2025, 2052], "age": {"max": 74}}, missing=[-9])
    assert [c.name for c in source.checks if c.attention] == ["survey_kept", "survey_keep:year"]
    assert source.rows == 2


@pytest.mark.slow
@pytest.mark.parametrize("is_partitioned", [False, True])
def test_a_reduced_register_of_several_years_links_the_kept_one(
    tmp_path, monkeypatch, is_partitioned
):
    monkeypatch.setattr(reduced, "FEWEST_ROWS", 0)
    years = [PEOPLE.with_columns(~pl.col("old"), year=2024), PEOPLE.with_columns(year=2025)]
    pl.concat(years).write_parquet(tmp_path / "r", partition_by="year" if is_partitioned else None)
    for file in tmp_path.glob("r/*/*.parquet"):
        pl.read_parquet(file, hive_partitioning=False).drop("year").write_parquet(file)
    frames = {"survey": survey().select("person", "town", "income", "weight")}
    section = {"path": str(tmp_path / "r"), "keep": {"year": 2025}}
    linked = linked_from(frames, ESTIMATE, survey={"id": "person"}, register=section)
    assert linked.sources["register"].count.sum() == 470
    ours = inputs_from(frames, ESTIMATE, survey={"id": "person"}, register=section)
    twin = inputs_from(frames | {"register": PEOPLE}, ESTIMATE, survey={"id": "person"})
    assert_same_inputs(ours, twin)


NAMES = {"names": ["town", "", "income"]}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("0301,a,1.5\n0302,b,20\n", {"header": False} | NAMES),
        ("Title\n\n0301;a, b, c, d;1,5\n0302;b;20\n", {"header": False, "skip": 1} | NAMES),
        ("Kommune,,Lønn\n0301,a,1.5\n0302,b,20\n", {"header": 1} | NAMES),
        ("town,income\n\ntown,income\nCode,NOK\n0301,1.5\n0302,20\n", {"header": 3, "skip": 1}),
        ('town,income\nCode,5" units\n0301,1.5\n0302,20\n', {"skip": 1}),
        ("town;income\n0301;1,5\n0302;20\n__________\n© Office\n", {}),
        ("0301x  1.5\r\n\r\n0302y20\r\n", {"widths": {"town": [1, 4], "income": [6, 10]}}),
        ("Ås  0301 1.5\nMoss0302  20\n", {"widths": {"town": [5, 8], "income": [9, 12]}}),
        ("Ås 0301 1.5\nMoss0302  20\n", {"widths": {"town": [5, 8], "income": [9, 12]}}),
        (
            "TOWN PAY\n---- ---\n0301 1.5\n0302  20\n2 rows\n",
            {"widths": {"town": [1, 4], "income": [5, 8]}, "header": 1, "skip": 1, "footer": 1},
        ),
    ],
)
def test_text_with_its_layout_given(tmp_path, text, keys):
    assert rows_of(read(written(tmp_path, text), **keys)) == ROWS
    faulty = written(tmp_path, text.replace("20", "2x"))
    line = text[: text.index("20")].count("\n") + 1
    assert f"`income`, line {line}: text" in refusal(read, faulty, **keys)


def test_layouts_that_do_not_fit_the_file(tmp_path):
    path = written(tmp_path, "0301  1500\n0302  20")
    assert "cut short" in refusal(read, path, widths={"town": [1, 4], "income": [5, 10]})
    assert "nothing in line 7" in refusal(read, path, header=7)
    assert "not the 3 fields" in refusal(read, path, header=False, **NAMES)
    assert "is no zip" in refusal(read, path, member="a.csv")
    FRAME.write_parquet(tmp_path / "s.parquet")
    assert "`skip` has no effect" in refusal(read, tmp_path / "s.parquet", skip=1)


def test_a_sheet_with_its_layout_given(tmp_path):
    rows = [["Title"], [], ["Code", "Pay"], [None, "NOK"], ["0301", 1.5], ["0302", 20]]
    path = workbook(tmp_path / "s.xlsx", data=rows)
    assert rows_of(read(path, header=3, skip=1, rename={"Code": "town", "Pay": "income"})) == ROWS
    assert rows_of(read(path, header=False, skip=4, names=["town", "income"])) == ROWS


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_areas_in_columns_give_the_same_margins(tmp_path, kind):
    wide = totals().drop("region").rename({"schooling=média": "Middle"}).cast(pl.String)
    wide = wide.transpose(include_header=True, header_name="Variable", column_names="town")
    getattr(wide, "write_" + kind.replace("xlsx", "excel"))(path := tmp_path / f"t.{kind}")
    keys = {"size": "population", "rename": {"Middle": "schooling=média"}}
    turned = keys | {"path": str(path), "areas_in_columns": True}
    assert_same_inputs(
        inputs_from({"survey": survey()}, totals=turned), inputs_from(with_totals(), totals=keys)
    )


def test_a_table_by_domain_and_one_variable_gives_its_margins():
    counts = register().group_by("town", "schooling").len("value")
    estimate, long = {"covariates": ["schooling"]}, {"level": "schooling", "count": "value"}
    assert_same_inputs(
        inputs_from(with_totals(totals=counts), estimate, totals={"long": long}),
        inputs_from(with_totals(), estimate, totals={"size": "population"}),
    )


def zipped(path, **files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_is_read_from_a_zip_and_nothing_is_left(tmp_path, monkeypatch, kind):
    WRITERS[kind](file := tmp_path / f"s.{kind}")
    path = zipped(tmp_path / "s.zip", **{f"in/s.{kind}": file.read_bytes(), "__MACOSX/._s": "x"})
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    assert rows_of(read(path)) == FRAME.rows()
    gc.collect(0)
    assert not list((tmp_path / "scratch").iterdir())


def test_members_of_a_zip_are_chosen_by_name_or_pattern(tmp_path):
    files = {"d/a1.csv": "town,income\n0301,1.5\n", "d/a2.csv": "town,income\n\n0302,20\n"}
    path = zipped(tmp_path / "s.zip", **files, **{"b.csv": "town,income\n\n1,x\n"})
    assert "`member` in [survey] to one of: d/a1.csv, d/a2.csv, b.csv" in refusal(read, path)
    assert rows_of(read(path, member="A1.csv")) == ROWS[:1]
    assert rows_of(read(path, member="a*.csv")) == ROWS
    assert "line 3 of s.zip/b.csv" in refusal(read, path, member="b.csv")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["s.zip", "s.xlsx", "s.csv.gz"])
def test_a_file_that_unpacks_past_the_limit_is_refused_before_memory_grows(tmp_path, name):
    content, path = b"town,income\n" + b"a,1\n" * 13_000_000, tmp_path / name
    if name.endswith("gz"):
        path.write_bytes(gzip.compress(content))
    else:
        zipped(path, **{"s.csv" if name == "s.zip" else "xl/workbook.xml": content})
    tracemalloc.start()
    try:
        assert "limit of 50,000,000 bytes" in refusal(read, path)
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


SIZES = [("DK01", 30), ("DK02", None), ("DK03", 0)]
KEEP = {"keep": {"time": 2024}}


def test_eurostat_flags_need_no_key(tmp_path):
    text = "freq,geo\\TIME_PERIOD\t2023 \t2024 \n"
    text += "A,DK01\t1 \t30 ep\nA,DK02\t2 \t: @C\nA,DK03\t: \t0 n\n"
    path = written(tmp_path, gzip.compress(text.encode()), "t.tsv.gz")
    assert sizes(path, size="2024") == SIZES
    assert (
        "(@C, ep, n)" in check_named(read_totals(path, size="2024").checks, "totals_flags").verdict
    )
    assert "Its values are `A`" in refusal(sizes, path, size="2024", keep={"freq": "Q"})


@pytest.mark.parametrize("delimiter", ",;\t")
def test_eurostats_table_after_a_spreadsheet_has_saved_it(tmp_path, delimiter):
    text = 'Population\n\n"freq,geo\\TIME_PERIOD"|2024 \n"A,DK01"|30 p\n"A,DK02"|:\n"A,DK03"|0\n'
    assert sizes(written(tmp_path, text.replace("|", delimiter), "t.csv"), size="2024") == SIZES


def test_a_header_may_end_in_more_delimiters_than_its_rows(tmp_path):
    path = written(tmp_path, "Sex,DK01,DK02,DK03,,\nAll,30,,0\n", "t.csv")
    assert sizes(path, size="All", areas_in_columns=True) == SIZES


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("DATAFLOW,geo,TIME_PERIOD,OBS_VALUE", "ESTAT:POP(1.0),{},{},{}"),
        ("DATAFLOW,geo,TIME_PERIOD,OBS_VALUE", "ESTAT:POP(1.0),{}:A name,{},{}"),
        (
            "STRUCTURE[;],STRUCTURE_ID,geo: Area,TIME_PERIOD: Time,OBS_VALUE: Value",
            "dataflow,X:POP(1.0),{}: A name,{},{}",
        ),
    ],
)
def test_sdmx_csv_with_and_without_labels(tmp_path, header, row):
    rows = [row.format(c, y, "" if n is None else n) for c, n in SIZES for y in (2023, 2024)]
    keys = {"size": "OBS_VALUE", "keep": {"TIME_PERIOD": 2024}}
    assert sizes(written(tmp_path, "\n".join([header, *rows])), **keys) == SIZES
    in_thousands = "\n".join([f"{header},UNIT_MULT", *(f"{own},3" for own in rows)])
    checks = read_totals(written(tmp_path, in_thousands), **keys).checks
    assert check_named(checks, "totals_unit_multiplier").attention


def test_the_census_bureaus_download_and_its_api(tmp_path):
    keys = {"domain": "GEO_ID", "columns": {"GEO_ID": {"extract": r"US(\d+)$"}}}
    text = "GEO_ID,value,\nGeography,Estimate!!Total,\n0500000US01001,7,\n"
    assert sizes(written(tmp_path, text), **keys) == [("01001", 7)]
    text = json.dumps([["GEO_ID", "value"], ["0500000US01001", "7"]])
    assert sizes(written(tmp_path, text, "t.json"), **keys) == [("01001", 7)]


GEO = {"index": {"DK03": 2, "DK01": 0, "DK02": 1}, "label": {"DK01": "København"}}
DIMENSIONS = {
    "unit": {"category": {"label": {"NR": "Number"}}},
    "geo": {"category": GEO},
    "time": {"category": {"index": ["2023", "2024"]}},
}
SHAPE = {"id": ["unit", "geo", "time"], "size": [1, 3, 2]}
CUBE = {"class": "dataset", "dimension": DIMENSIONS, "value": [1, 30, 2, None, 3, 0]} | SHAPE


@pytest.mark.parametrize(
    "content",
    [
        CUBE,
        CUBE | {"value": {"5": 0, "1": 30, "2": 2}},
        {"dataset": {"dimension": DIMENSIONS | SHAPE, "value": CUBE["value"]}},
        {"class": "collection", "link": {"item": [CUBE]}},
    ],
)
def test_json_stat(tmp_path, content):
    path = written(tmp_path, json.dumps(content, indent=1), "t.json")
    assert sizes(path, **KEEP) == SIZES
    assert "København" in read_totals(path, domain_name="geo_label", **KEEP).as_frame()["geo_label"]


PX = """CHARSET="ANSI";CODEPAGE="windows-1250";LANGUAGES="pl","en";
NOTE="a; DATA=1 2;";STUB="geo";STUB[en]="area";HEADING="time";
VALUES("geo")="Łó"
"dź","b, c","d";VALUES[en]("area")="x","y","z";VALUES("time")="2023","2024";
CODES("geo")="DK01","DK02","DK03";
"""


@pytest.mark.parametrize(
    "data",
    [
        'DATA=\n1 30\n2 ".."\n3 "-";',
        'DATA=1,30,2,"....",3,0\n',
        'KEYS("geo")=CODES;DATA=\n"DK02",2 "."\n"DK01",1 30;\n',
    ],
)
def test_pc_axis(tmp_path, data):
    path = written(tmp_path, (PX + data).encode("cp1250"), "t.px")
    assert sizes(path, **KEEP) == SIZES
    names = read_totals(path, domain_name="geo_label", **KEEP).as_frame()["geo_label"]
    assert names.to_list() == ["Łódź", "b, c", "d"]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("t.px", PX + "DATA=1 30 2 5 3;", "5 figures where its dimensions have 6 cells"),
        ("t.px", PX + "DATA=1 30 2 5 3 4", "cut short"),
        ("t.px", PX[:70], "cut short"),
        ("t.json", json.dumps(CUBE | {"value": [1]}), "1 figures"),
        ("t.json", json.dumps(CUBE | {"value": {"-1": 1}}), "damaged"),
        ("t.json", json.dumps(CUBE | {"size": [1, 2, 3]}), "damaged"),
        ("t.json", json.dumps({"a": CUBE, "b": CUBE}), "Set `table`"),
        ("t.json", '{"type": "FeatureCollection"}', "JSON of another kind"),
    ],
    ids=range(8),
)
def test_a_cube_that_does_not_add_up_is_refused(tmp_path, name, content, words):
    assert words in refusal(sizes, written(tmp_path, content, name), **KEEP)
