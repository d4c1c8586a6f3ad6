import gzip

import numpy as np
import pytest

from comarca.deliveries.limits import MOST_COLUMNS, MOST_LINE_BYTES
from tests.deliveries.valley import check_named, read, refusal, written

PLAIN = "town,income,other\nÅs,1200.5,a\n0301,-3,b\nÅs,,c\n"
ROWS = [("Ås", 1200.5), ("0301", -3.0), ("Ås", None)]
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")

FORMS = {
    "plain": PLAIN,
    "no last newline": PLAIN.rstrip(),
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "cp1252": PLAIN.encode("cp1252"),
    "gzip": gzip.compress(PLAIN.encode()),
    "gzip and cp1252": gzip.compress(SEMICOLONS.encode("cp1252")),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "mixed endings": PLAIN.replace("\n", "\r\n", 2),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "semicolons": SEMICOLONS,
    "sep line": "sep=;\n" + SEMICOLONS,
    "titles": "Income by town, 2025\n\ntown\n" + PLAIN,
    "padded title": "Title;;\n;;\n" + SEMICOLONS,
    "title with a quotation mark": '"Table 1\n' + PLAIN,
    "blank rows": PLAIN.replace("\n", "\n\n"),
    "padded blank rows": PLAIN.replace("b\n", "b\n,,\n") + ",,\n",
    "footnotes": PLAIN + "\nPreliminary\nSource: the office, 2025, table 3\n* rounded\n",
    "padded footnote": SEMICOLONS + "Source: the office;;\n",
    "footnote as wide as the table": PLAIN + "Source: the office,2025,table 3\n",
    "header in capitals": PLAIN.replace("town,income", " TOWN , Income\u00a0"),
    "spaces": PLAIN.replace(",", " , "),
    "quotes": 'town,income,other\n"Ås","1,200.5","a\nb"\n="0301",-3,"x ""y"""\nÅs,"",c\n',
    "trailing delimiters": PLAIN.replace("\n", ",\n"),
    "decomposed letters": PLAIN.replace("Å", "A\u030a", 1),
    "end-of-file character": PLAIN + "\x1a",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(tmp_path, form):
    frame = read(written(tmp_path, FORMS[form])).as_frame()
    assert frame.select("town", "income").rows() == ROWS


def incomes(folder, values, delimiter=";", **keys):
    rows = "".join(f'a{delimiter}"{value}"\n' for value in values)
    return read(written(folder, f"town{delimiter}income\n{rows}"), **keys).numbers["income"]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["1.234,5", "1.234", "7"], [1234.5, 1234, 7]),
        (["1,234.5", "1,234", "7"], [1234.5, 1234, 7]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["1 234,5", "12\u00a0000", "1\u202f000"], [1234.5, 12000, 1000]),
        (["1'234.5", "−2", "+3", "1e3", ".5"], [1234.5, -2, 3, 1000, 0.5]),
        (["0,123", "1,234", "1,5E-3"], [0.123, 1.234, 0.0015]),
        (["TRUE", "false"], [1, 0]),
        (["1", "NA", ".", "..", ":", "", " ", ".a", "NaN"], [1, *[np.nan] * 8]),
    ],
)
def test_numbers(tmp_path, values, expected):
    np.testing.assert_array_equal(incomes(tmp_path, values), expected)


@pytest.mark.parametrize(
    ("text", "as_point", "as_comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)]
)
def test_three_digits_after_a_mark_need_the_spec(tmp_path, text, as_point, as_comma):
    message = refusal(incomes, tmp_path, ["5", text])
    assert "line 3" in message
    assert "decimal" in message
    assert incomes(tmp_path, [text], decimal=".")[0] == as_point
    assert incomes(tmp_path, [text], decimal=",")[0] == as_comma


def test_another_column_settles_the_decimal_mark(tmp_path):
    for delimiter in ";,":
        text = f'town{delimiter}income{delimiter}w\na{delimiter}1.234{delimiter}"2,5"\n'
        assert read(written(tmp_path, text), weight="w").numbers["income"][0] == 1234


def test_a_comma_separated_file_has_decimal_points(tmp_path):
    assert incomes(tmp_path, ["1.234"], delimiter=",")[0] == 1.234


@pytest.mark.parametrize("bad", ["12 34", "1,2,3", "5%", "-", "1.5.", "inf", "0x10", "1_000"])
def test_what_is_no_number_is_refused(tmp_path, bad):
    assert "column `income`, line 4" in refusal(incomes, tmp_path, ["1", "2", bad])


def test_mixed_decimal_marks_are_refused(tmp_path):
    assert "same decimal mark" in refusal(incomes, tmp_path, ["1.5", "2.5", "3,5"])


def test_listed_codes_are_missing_in_any_spelling(tmp_path):
    values = ["-9", "-9,0", "refused", "999", "1,5"]
    found = incomes(
        tmp_path, values, missing=[-9, "refused"], columns={"income": {"missing": [999]}}
    )
    np.testing.assert_array_equal(found, [*[np.nan] * 4, 1.5])


def test_late_rows_count_as_much_as_the_first(tmp_path):
    text = "town,income,x,sex\n" + "1,1,1,F\n" * 100_001 + "0301,1.6,2.5,M\n"
    frame = read(written(tmp_path, text), {"covariates": ["x", "sex"]}).as_frame()
    assert frame.select("town", "income", "x", "sex").row(-1) == ("0301", 1.6, 2.5, "M")
    assert frame["sex"][0] == "F"


def test_a_message_counts_the_lines_of_the_file_and_quotes_no_value(tmp_path):
    text = 'Title\n\ntown,income,other\na,1,"two\nlines"\n\nb,s3cret,c\nb,2,c\n'
    message = refusal(read, written(tmp_path, text))
    assert "survey.csv, column `income`, line 7:" in message
    assert "s3cret" not in message


@pytest.mark.parametrize("row", ["b,2", "b,2,5,c", "b", "San Luis Obispo County,2"])
def test_a_row_of_the_wrong_length_is_refused(tmp_path, row):
    for ending in ("", "\nc,3,c\n"):
        message = refusal(read, written(tmp_path, f"town,income,other\na,1,c\n{row}{ending}"))
        assert "line 3: not the 3 fields" in message


def test_footer_says_how_many_lines_are_notes(tmp_path):
    path = written(tmp_path, PLAIN + "Extracted,2025\n")
    assert "`footer`" in refusal(read, path)
    source = read(path, footer=1)
    assert source.rows == 3
    assert "line 5" in check_named(source.checks, "survey_footnotes").verdict


def test_a_last_row_with_only_its_domain_is_data(tmp_path):
    assert read(written(tmp_path, PLAIN + "Oslo,,\n")).rows == 4


def test_an_open_quotation_mark_does_not_swallow_rows(tmp_path):
    text = 'town,income,other\na,1,"c\nb,2,c\nb,3,"d"\n'
    assert "line 2: a quotation mark" in refusal(read, written(tmp_path, text))


def test_encoding_and_delimiter_can_be_named(tmp_path):
    path = written(tmp_path, "town~income\nŁódź~1\n".encode("cp1250"))
    assert read(path, encoding="cp1250", delimiter="~").labels["town"].levels == ("Łódź",)
    assert check_named(read(path, delimiter="~").checks, "survey_encoding")
    assert "no column `town`" in refusal(read, path)


def test_a_file_in_two_encodings_is_refused(tmp_path):
    content = PLAIN.encode() + "Ås,1,d\n".encode("cp1252")
    assert "partly UTF-8" in refusal(read, written(tmp_path, content))


def test_a_file_without_a_header_does_not_show_its_values(tmp_path):
    message = refusal(read, written(tmp_path, "0301,48213.5\n0302,1\n"))
    assert "no column `income`" in message
    assert "48213" not in message


def test_columns_are_found_by_rename_and_never_twice(tmp_path):
    path = written(tmp_path, "town,income,Inntekt\na,1,2\n")
    assert read(path, rename={"inntekt": "income"}).numbers["income"][0] == 2
    assert "columns 2, 3" in refusal(read, written(tmp_path, "town,Income,INCOME\na,1,2\n"))
    assert "Did you mean `incme`" in refusal(read, written(tmp_path, "town,incme\na,1\n"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("\n\n", "is empty"),
        ("town,income\n", "has no rows"),
        ("town,income\na,1\n\0\0\0\0", "not text"),
        (gzip.compress(PLAIN.encode())[:-12], "cut short"),
        ("town,income\na," + "1" * MOST_LINE_BYTES + "\n", "limit"),
        ("town,income" + ",x" * MOST_COLUMNS + "\n", "limit"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_unusable_files(tmp_path, content, words):
    assert words in refusal(read, written(tmp_path, content))


@pytest.mark.parametrize("name", ['a"; DROP TABLE x; --', "^inc.*$", "*", "c0", "units"])
def test_names_stay_text(tmp_path, name):
    quoted = name.replace('"', '""')
    written(tmp_path, "town,x\nwrong,0\n", "it's 1.csv")
    path = written(tmp_path, f'town,"{quoted}"\na,"1,5"\nb,NA\n', "it's [1].csv")
    np.testing.assert_array_equal(read(path, {"response": name}).numbers[name], [1.5, np.nan])
    labels = read(path, {"response": name, "success": "a"}).labels[name]
    assert labels.levels == ("1,5",)
