"""The manual's examples run as written, its links lead somewhere, and its reference is whole."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
import typer

from comarca.cli import app
from comarca.schemas.results import COLUMNS
from comarca.spec import Spec, parse_spec
from tests.support.commands import comarca

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", text_of(page), re.MULTILINE | re.DOTALL)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data", ignore=shutil.ignore_patterns("releases"))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def follow(page, spec_file=None, names=None):
    """Does what a reader would, and returns what the commands printed."""
    printed, names = [], {} if names is None else names
    for language, code in blocks(page):
        if language == "toml":
            with spec_file.open("a", encoding="utf-8") as spec:
                spec.write(code)
        elif language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "sh" else ():
            if line.startswith("comarca "):
                ended = comarca(*shlex.split(line, comments=True)[1:])
                assert ended.status == 0, f"{line}\n{ended.stderr}"
                printed.append(ended.stdout)
    return "".join(printed)


def test_the_first_release(checkout, prefect_server):
    printed = follow("docs/first-release.md")
    assert "survey_2025.csv" in printed and "Falerimorra" in printed
    assert (checkout / "data/releases/synthetic-country/2025/v1/report.html").exists()


def test_the_tutorial_ends_with_two_versions_and_a_workbook(checkout, prefect_server, capsys):
    assert "v1 (superseded) -> v2 (current)" in follow("docs/tutorial.md", checkout / "income.toml")
    assert (checkout / "income.xlsx").exists()
    assert "gini" in capsys.readouterr().out


@pytest.mark.slow
def test_public_data_end_in_a_map_and_the_model_predicts_better(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = {}
    follow("docs/example.md", names=made)
    errors = dict(made["errors"].iter_rows())
    assert errors["radon"] < errors["direct"]
    assert len(re.findall(r'<path fill="#(?!c3cad4)', (tmp_path / "radon.svg").read_text())) == 85


@pytest.mark.slow
def test_an_indicator_of_ones_own(checkout, capsys):
    follow("docs/methods/indicators.md")
    assert "theil" in capsys.readouterr().out


@pytest.mark.parametrize(
    "example", [code for page in PAGES for language, code in blocks(page) if language == "toml"]
)
def test_each_fragment_of_a_spec_is_valid(example):
    fragment = tomllib.loads(example)
    survey = {"domain": "area"} | fragment.get("survey", {})
    table = {"estimate": [{"name": "e", "response": "y"}]} | fragment | {"survey": survey}
    assert parse_spec(table, ROOT).estimates


@each_page
def test_links_lead_to_a_page_and_a_heading(page):
    prose = re.sub(r"(?s:```.*?```)|`[^`\n]*`|\$[^$\n]+\$", "", text_of(page))
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(file), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_index_lists_every_page():
    listed = re.findall(r"^- \[.+?\]\((.+?)\)", text_of("docs/index.md"), re.MULTILINE)
    assert sorted(ROOT / "docs" / name for name in ["index.md", *listed]) == PAGES[1:]


def keys_of(schema):
    sections = [schema, *schema["$defs"].values()]
    return {key for section in sections for key in section.get("properties", ())}


def test_every_key_column_and_option_is_in_the_manual():
    words = set(re.findall(r"\w+", " ".join(map(text_of, PAGES))))
    assert keys_of(Spec.model_json_schema()) <= words
    assert set(COLUMNS["estimates"]) <= set(re.findall(r"`(\w+)`", text_of("docs/results.md")))
    for name, command in typer.main.get_command(app).commands.items():
        row = re.search(rf"^\| `{name} .*", text_of("docs/commands.md"), re.MULTILINE)[0]
        options = {o for p in command.params for o in p.opts if o.startswith("--")}
        assert set(re.findall(r"--\w+", row)) == options - {"--store"}
