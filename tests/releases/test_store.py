"""The store and the commands that read it or mark its versions."""

import io
import json
import shutil
from dataclasses import replace

import polars as pl
import pytest

import comarca
from comarca import InputError
from comarca.files import folder_name
from comarca.releases.planning.plan import plan_for
from comarca.spec import read_spec
from tests.support.office import files_of, register, richer, stored, survey


def shown(office, *options):
    ended = office.command("show", "--format", "csv", *options)
    assert ended.status == 0, ended.stderr
    return pl.read_csv(io.StringIO(ended.stdout), schema_overrides={"domain": pl.String})


def existing(office):
    release = plan_for(read_spec(office.spec), office.store, "2025").existing()
    return release and release.version


@pytest.fixture
def twice(office):
    stored(office)
    office.deliver("survey_2025_v2.csv", richer(1.1))
    stored(office)
    return office


@pytest.mark.slow
def test_show_prints_the_current_version_with_every_digit(twice):
    assert shown(twice)["value"].equals(comarca.estimate(twice.spec).estimates["value"])
    ratio = shown(twice)["value"] / shown(twice, "--version", 1)["value"]
    assert ratio.to_list() == pytest.approx([1.1] * 24)


@pytest.mark.slow
def test_show_chooses_tables_and_rows(twice):
    parameters = shown(twice, "--table", "parameters", "--estimate", "by_tax")["parameter"]
    assert "tax" in parameters and "age" not in parameters
    assert shown(twice, "--domain", 3, "--domain", 10)["domain"].to_list() == ["3", "10"] * 2
    header, first, *_ = twice.command("show", "--indicator", "mean").stdout.splitlines()
    assert header.split()[:4] == ["estimate", "indicator", "domain", "value"]
    assert first.split()[:3] == ["by_age", "mean", "1"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("show", "--version", 7), "no version 7"),
        (("show", "--period", 1999), "2025"),
        (("show", "--estimate", "by_aeg"), "Did you mean `by_age`"),
        (("show", "--table", "parameters", "--domain", 1), "Leave --domain out"),
        (("diff", "one"), "not a version"),
        (("approve",), "waits for approval"),
        (("approve", "--version", 1), "Only a held version"),
        (("withdraw", "--version", 1, "--reason", " "), "reason is empty"),
        (("run", "--period", 1999), "no file matches"),
    ],
)
def test_mistakes_get_status_2_and_a_remedy(twice, arguments, words):
    ended = twice.command(*arguments)
    assert (ended.status, ended.stdout) == (2, "")
    assert words in ended.stderr


@pytest.mark.parametrize("command", ["show", "diff", "lineage", "verify", "approve"])
def test_an_empty_store_is_explained_and_not_created(office, command):
    ended = office.command(command)
    assert ended.status == 2 and "comarca run" in ended.stderr
    assert not office.store.root.exists()


@pytest.mark.slow
def test_a_store_can_be_moved(twice, tmp_path):
    expected = shown(twice)
    shutil.move(twice.store.root, tmp_path / "elsewhere")
    assert shown(twice, "--store", tmp_path / "elsewhere").equals(expected)


@pytest.mark.slow
def test_latest_is_the_last_period_in_natural_order(office):
    for period, factor in (("10", 2), ("9", 1)):
        office.deliver(f"survey_{period}.csv", richer(factor))
        office.deliver(f"register_{period}.csv", register())
        stored(office, period)
    office.edit('"2025"', '"latest"')
    assert shown(office).equals(shown(office, "--period", 10))
    assert not shown(office).equals(shown(office, "--period", 9))
    assert office.command("releases", "--period", 9).stdout.count("current") == 1


@pytest.mark.slow
def test_withdrawing_deletes_nothing_and_restores_the_version_before(twice):
    before = files_of(twice.release(2).folder)
    assert twice.command("withdraw", "--version", 2, "--reason", "Wrong currency").status == 0
    assert twice.statuses() == ["current", "withdrawn"]
    assert files_of(twice.release(2).folder) == before
    assert shown(twice).equals(shown(twice, "--version", 1))
    assert "The newer v2 is withdrawn" in twice.command("show").stderr
    assert "Wrong currency" in twice.command("releases").stdout
    assert twice.command("withdraw", "--version", 2, "--reason", "Again").status == 2


@pytest.mark.slow
def test_going_back_to_superseded_inputs_is_a_change(twice):
    assert existing(twice) == 2
    twice.deliver("survey_2025_v3.csv", survey())
    assert existing(twice) is None


@pytest.mark.slow
def test_going_back_to_withdrawn_inputs_is_not(twice):
    twice.release(1).withdraw("Wrong")
    twice.deliver("survey_2025_v3.csv", survey())
    assert existing(twice) == 1


@pytest.mark.parametrize(
    ("addition", "is_change"),
    [
        ("# a comment", False),
        ("[revisions]\nmax_standard_errors = 2", False),
        ("[quality]\ncaution_cv = 0.165", False),
        ("[quality]\ncaution_cv = 0.1", True),
        ('ensemble = "constrained"', True),
    ],
)
def test_only_settings_that_shape_a_release_are_a_change(office, addition, is_change):
    stored(office)
    office.add(addition)
    assert (existing(office) is None) == is_change


@pytest.mark.slow
def test_a_deleted_version_does_not_pass_its_withdrawal_on(twice):
    twice.release(2).withdraw("Wrong")
    shutil.rmtree(twice.release(2).folder)
    assert stored(twice).version == 3
    assert twice.statuses() == ["superseded", "current"]


def flip_a_bit(folder):
    content = bytearray((folder / "estimates.parquet").read_bytes())
    content[len(content) // 2] ^= 1
    (folder / "estimates.parquet").write_bytes(content)


def edit_the_spec(folder):
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["spec"]["seed"] = 2
    (folder / "manifest.json").write_text(json.dumps(manifest))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (flip_a_bit, "estimates.parquet does not match its checksum"),
        (lambda folder: (folder / "report.html").unlink(), "report.html is missing"),
        (lambda folder: (folder / "manifest.json").write_text("{"), "is not a manifest"),
        (lambda folder: (folder / "notes.txt").touch(), "notes.txt is not part"),
        (lambda folder: folder.rename(folder.with_name("v3")), "that of incomes 2025 v1"),
        (shutil.rmtree, "v1 is missing"),
        (edit_the_spec, "were edited"),
    ],
)
def test_verify_finds_damage(twice, damage, words):
    assert twice.command("verify").status == 0
    damage(twice.release(1).folder)
    ended = twice.command("verify")
    assert ended.status == 1 and words in ended.stderr
    assert twice.command("verify", "--version", 2).status == 0
    assert twice.command("releases").status == 0


@pytest.mark.slow
@pytest.mark.parametrize("command", ["show", "diff", "run"])
def test_a_damaged_table_is_never_used(twice, command):
    flip_a_bit(twice.release(2).folder)
    ended = twice.command(command)
    assert (ended.status, ended.stdout) == (1, "")
    assert "checksum" in ended.stderr


@pytest.mark.slow
def test_a_version_without_its_manifest_can_be_withdrawn(twice):
    (twice.release(2).folder / "manifest.json").unlink()
    assert twice.command("withdraw", "--version", 2, "--reason", "Lost").status == 0
    assert twice.command("show").status == 0
    assert existing(twice) is None


@pytest.mark.slow
def test_recompute_uses_the_version_s_own_inputs_and_settings(twice):
    (twice.folder / "in" / "survey_2025.csv").rename(twice.folder / "in" / "survey_2025_old.csv")
    twice.edit('["age"]', '["age", "tax"]')
    ended = twice.command("verify", "--recompute", "--version", 1)
    assert ended.status == 0 and "v1: reproduced bit for bit" in ended.stdout


@pytest.mark.slow
def test_recompute_names_an_input_that_is_gone(twice):
    twice.deliver("survey_2025_v2.csv", richer(1.2))
    ended = twice.command("verify", "--recompute")
    assert ended.status == 2 and "survey_2025_v2.csv" in ended.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "status"), [(1 + 1e-12, 0), (1.0001, 1)])
def test_recompute_tells_rounding_from_wrong_numbers(office, factor, status):
    from comarca.releases.publish import publish
    from tests.support.office import draft_for

    draft = draft_for(office)
    estimates = draft.results.estimates.with_columns(pl.col("value") * factor)
    publish(office.store, replace(draft, results=replace(draft.results, estimates=estimates)), "")
    ended = office.command("verify", "--recompute")
    assert ended.status == status and "bit for bit" not in ended.stdout
    assert ("`value` differs in 24 of 24 rows" in ended.stderr) == bool(status)


@pytest.mark.slow
@pytest.mark.parametrize(("column", "status"), [("mse", 0), ("value", 1)])
def test_recompute_tells_other_software_from_damage(office, monkeypatch, column, status):
    from comarca.releases.publish import publish
    from tests.support.office import draft_for
    from tests.support.upgrades import upgrade

    with monkeypatch.context() as earlier:
        upgrade(earlier, "older")
        draft = draft_for(office)
    estimates = draft.results.estimates.with_columns(pl.col(column) / 1.25)
    tables = replace(draft.results, estimates=estimates, parameters=draft.results.parameters[1:])
    publish(office.store, replace(draft, results=tables), "")
    ended = office.command("verify", "--recompute")
    assert ended.status == status and "v1: checksums match" in ended.stdout
    assert ("reproduced its values only" in ended.stdout) == (column == "mse")
    assert f"`{column}` differs in 24 of 24 rows, by up to 25%" in ended.stderr
    assert "in the parameters table, 1 of" in ended.stderr and ended.stderr.count("differs") == 1
    assert "as it was stored, and was made by other software (code: older ->" in ended.stderr


@pytest.mark.slow
def test_lineage_needs_only_the_store(twice):
    manifest = twice.release(2).manifest
    shutil.rmtree(twice.folder / "in")
    text = twice.command("lineage").stdout
    assert "survey_2025_v2.csv" in text and "by_tax: mixed, reml, linear, bootstrap MSE" in text
    assert all(digest in text for digest in manifest.checksums.values())
    assert twice.command("lineage", "--format", "mermaid").stdout.startswith("flowchart")
    assert (
        json.loads(twice.command("lineage", "--version", 1, "--format", "json").stdout)["version"]
        == 1
    )


@pytest.mark.slow
def test_lineage_finds_the_releases_that_used_a_delivery(twice, tmp_path):
    def versions(delivery):
        ended = twice.command("lineage", "--delivery", delivery, "--format", "json")
        return [row["version"] for row in json.loads(ended.stdout)]

    copy = shutil.copy(twice.folder / "in" / "survey_2025.csv", tmp_path / "renamed.csv")
    assert versions(copy) == ["v1"]
    assert versions("register_2025.csv") == ["v1", "v2"]
    assert versions(twice.release(2).manifest.checksums["survey"][:10]) == ["v2"]
    assert versions(twice.deliver("survey_2025.csv", richer(5))) == []


@pytest.mark.parametrize("name", ["../up", "a/b", "..", ".work", "nul", "a:b", "2025%2F"])
def test_a_name_stays_one_visible_folder(office, name):
    folder = office.store.period_folder(name)
    assert folder.parent == office.store.folder
    assert not folder.name.startswith(".") and folder.name != "nul" and ":" not in folder.name
    (folder / "v1").mkdir(parents=True)
    assert office.store.periods() == [name]


def test_a_name_too_long_for_a_folder_is_refused():
    with pytest.raises(InputError, match="cannot name a folder"):
        folder_name("x" * 300)
