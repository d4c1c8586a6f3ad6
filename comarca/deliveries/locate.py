"""Which files are a source's current delivery. It imports nothing heavy: every command needs it."""

import fnmatch
import hashlib
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from comarca.deliveries.periods import EARLIER, lags_of, window_of
from comarca.deliveries.problems import for_each
from comarca.deliveries.remote.looks import Remote
from comarca.deliveries.remote.objects import Stored, StoredFiles, bucket_of
from comarca.deliveries.remote.tables import database_table, is_sqlite, table_names
from comarca.errors import InputError, listing, suggestion
from comarca.schemas.addresses import S3
from comarca.schemas.sources import FileSpec

if TYPE_CHECKING:
    from comarca.spec import Spec

ROLES = ("survey", "register", "totals", "boundaries", "neighbours")
LATEST = "latest"
PERIOD = "{period}"
SHAPEFILE_PARTS = (".dbf", ".shx", ".cpg")

# A number, or a year with its quarter, half, week, month, day or second year.
_PERIOD_FORM = r"\d{4}(?:[-_]?[QqHhSsTtMmWwKk]\d{1,2}|-\d{4}|(?:-\d{2}){1,2})(?!\d)|\d+(?!\d)"
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload", ".swp", ".wal", "~")
_SET_ASIDE = {
    *("old", "older", "prev", "previous", "orig", "original", "bak", "backup", "copy", "draft"),
    *("tmp", "temp", "test", "wrong", "bad", "obsolete", "superseded", "conflicted"),
    *("alt", "kopie", "ancien", "copie", "antiguo", "viejo", "copia", "gammel", "kopi", "vanha"),
}
_LITTER = ("thumbs.db", "desktop.ini", "_success", "_metadata", "_common_metadata")

NaturalKey = tuple[tuple[str | tuple[int, str], ...], str]


@dataclass(frozen=True)
class Delivery:
    role: str
    path: Path  # a file, or a folder of parts
    files: tuple[Path, ...]
    remote: Remote | None = None  # on a server; it then has no files, and `path` only orders it

    @property
    def name(self) -> str:
        return self.remote.name if self.remote else self.path.name


def natural_key(text: str) -> NaturalKey:
    """Sorts `v9` before `v10`, and `a` before `B`."""
    pieces = re.split(r"([0-9]+)", text.casefold())
    return tuple(_by_value(p) if k % 2 else p for k, p in enumerate(pieces)), text


def _by_value(digits: str) -> tuple[int, str]:
    significant = digits.lstrip("0")
    return len(significant), significant


def sections_of(spec: "Spec") -> dict[str, FileSpec]:
    sections = (spec.survey, spec.register_, spec.totals, spec.boundaries, spec.neighbours)
    return {role: own for role, own in zip(ROLES, sections, strict=True) if own is not None}


def patterns(spec: "Spec") -> dict[str, str]:
    """Of each source that says where it is: its `path` with forward slashes, table or query."""
    return {
        role: own.path.replace("\\", "/") if own.path else own.table or own.query or ""
        for role, own in sections_of(spec).items()
        if own.path or own.url
    }


def find_deliveries(spec: "Spec", period: str | None) -> dict[str, Delivery]:
    """The current delivery of every source that says where it is, by role."""
    return for_each(patterns(spec), lambda role: find_delivery(spec, role, period))


def earlier_deliveries(
    spec: "Spec", period: str | None, on_disk: Collection[str] = ROLES
) -> dict[str, Delivery]:
    """The current deliveries of the earlier periods that `time` uses, as in `survey@2023`.

    A source with a column of periods brings its own. One with neither serves every period.
    """
    if period is None or window_of(spec) == 1:
        return {}
    sections = {"survey": spec.survey, "register": spec.register_, "totals": spec.totals}
    dated = {
        role: _periods_of(spec, role)
        for role, pattern in patterns(spec).items()
        if role in on_disk and PERIOD in pattern and (own := sections.get(role)) and not own.period
    }
    if not (dated and ("survey" in dated or spec.survey.period)):
        return {}
    known = dated.get("survey") or set().union(*dated.values())
    keys = [
        f"{role}{EARLIER}{label}"
        for label in lags_of(period, known, window_of(spec))
        for role in dated
        if sections_of(spec)[role].query or label.casefold() in map(str.casefold, dated[role])
    ]
    return for_each(keys, lambda key: find_delivery(spec, *key.split(EARLIER)))


def find_delivery(spec: "Spec", role: str, period: str | None) -> Delivery:
    """Of the paths that match, the last in natural order of their names."""
    pattern = patterns(spec).get(role)
    if pattern is None:
        raise InputError(f"[{role}] has no `path`. Add one, or pass a frame as `{role}`.")
    if PERIOD in pattern and period is None:
        raise InputError(f"[{role}] has {PERIOD}, but no `period` is set. Set one.")
    found = all_deliveries(spec, role, period)
    if not found and pattern.startswith(S3):
        wanted = pattern.replace(PERIOD, period or "")
        raise InputError(f"[{role}]: no file matches {wanted}. Add the file, or fix `path`.")
    if not found:
        raise InputError(_nothing_matches(spec.folder, role, pattern.replace(PERIOD, period or "")))
    if not (found[-1].files or found[-1].remote):
        raise InputError(f"[{role}]: the folder {found[-1].name} is empty. Put the delivery in it.")
    _refuse_set_aside(role, found)
    return found[-1]


def _refuse_set_aside(role: str, found: list[Delivery]) -> None:
    """`survey_v2_old.csv` sorts after `survey_v2.csv`, and nobody means it to replace that."""
    words = [set(re.findall(r"[^\W\d_]+", str(each.path).casefold())) for each in found]
    marks = words[-1] & _SET_ASIDE
    hidden = [each for each, own in zip(found, words, strict=True) if not marks <= own]
    if hidden:
        raise InputError(
            f"[{role}]: {found[-1].name} is last in order, and would hide {hidden[-1].name}, but "
            f"its name says `{min(marks)}`. Move it out of the folder, or rename it if it is meant."
        )


def all_deliveries(spec: "Spec", role: str, period: str | None) -> list[Delivery]:
    """Every match, superseded ones too. The current one is the last."""
    section, pattern = sections_of(spec)[role], patterns(spec)[role]
    if section.url:
        table = database_table(role, section, spec.folder, section.url, period)
        return [Delivery(role, Path(table.name), (), table)]
    if pattern.startswith(S3):
        found = [delivery for delivery, _ in _in_bucket(role, section, pattern, period)]
    else:
        found = [delivery_at(role, path) for path, _ in _matches(spec.folder, pattern, period)]
    if section.may_be_sqlite:
        found = [_as_database(delivery, section, period) for delivery in found]
    return sorted(found, key=lambda delivery: _name_order(delivery.path))


def _as_database(file: Delivery, section: FileSpec, period: str | None) -> Delivery:
    """A SQLite file's bytes are not its content: the newest rows may be in its log."""
    if file.files != (file.path,) or not is_sqlite(file.path):
        return file
    table = database_table(file.role, section, file.path.parent, file.path, period)
    return Delivery(file.role, file.path, (), table)


def _in_bucket(
    role: str, section: FileSpec, pattern: str, period: str | None
) -> Iterator[tuple[Delivery, str | None]]:
    """As `_matches`, where a prefix stands for a folder."""
    bucket, steps = bucket_of(role, section, pattern)
    found: dict[tuple[str, str | None], list[Stored]] = {}
    for stored in sorted(bucket.listing().seen, key=lambda own: natural_key(own.key)):
        names, own = stored.key.split("/"), period
        for step, name in zip(steps, names, strict=False):
            if not _is_wild(step) and name == step:
                continue
            match = (
                _is_wild(step) and not _is_litter(name) and _expression(step, own).fullmatch(name)
            )
            if not match:
                break
            own = own or match.groupdict().get("period")
        else:
            if len(names) >= len(steps) and not any(map(_is_litter, names[len(steps) :])):
                found.setdefault(("/".join(names[: len(steps)]), own), []).append(stored)
    for (key, own), parts in found.items():
        yield Delivery(role, Path(key), (), StoredFiles(bucket, key, tuple(parts))), own


def _periods_of(spec: "Spec", role: str) -> set[str]:
    """Those in the names of its files or tables. A query has no list of them."""
    section, pattern = sections_of(spec)[role], patterns(spec)[role]
    if section.url:
        names = () if section.query else table_names(role, section, spec.folder, section.url)
        return {m["period"] for m in map(_expression(pattern, None).fullmatch, names) if m}
    if pattern.startswith(S3):
        return {own for _, own in _in_bucket(role, section, pattern, None) if own}
    return {own for _, own in _matches(spec.folder, pattern, None) if own}


def _listed(spec: "Spec") -> dict[str, str]:
    """The patterns whose periods can be looked up."""
    sections = sections_of(spec)
    return {r: own for r, own in patterns(spec).items() if PERIOD in own and not sections[r].query}


def delivery_at(role: str, path: Path) -> Delivery:
    return Delivery(role, path, _parts(path) if path.is_dir() else (path, *_companions(path)))


def _companions(file: Path) -> list[Path]:
    """A shapefile is several files of one name."""
    if file.suffix.lower() != ".shp":
        return []
    beside = (own for own in file.parent.iterdir() if own.stem == file.stem)
    return sorted(own for own in beside if own.suffix.lower() in SHAPEFILE_PARTS)


def periods(spec: "Spec") -> list[str]:
    """The periods that have all their deliveries, oldest first. None if no path has {period}."""
    found = [_periods_of(spec, role) for role in _listed(spec)]
    return sorted(set.intersection(*found), key=natural_key) if found else []


def resolve_period(spec: "Spec", asked: str | None = None) -> str | None:
    """The period asked for, else the spec's, with "latest" looked up."""
    period = asked or spec.period
    if period != LATEST:
        return period
    dated = list(_listed(spec).values())
    if not dated:
        raise InputError(
            f'period = "latest" needs {PERIOD} in a `path` or `table`. Add it, or name a period.'
        )
    complete = periods(spec)
    if not complete:
        raise InputError(
            f"No period has all its deliveries: {listing(dated)}. Add the missing files, or name "
            "the period if it is not a number or a date such as 2025, 2025Q1 or 2025-03."
        )
    return complete[-1]


def checksum(delivery: Delivery) -> str:
    """The SHA-256 of a file; for a folder, that of its parts' checksums and names."""
    if delivery.remote:
        return delivery.remote.checksum()
    try:
        if delivery.files == (delivery.path,):
            return file_checksum(delivery.path)
        root = delivery.path.parent if delivery.path in delivery.files else delivery.path
        lines = "".join(
            f"{file_checksum(file)}  {file.relative_to(root).as_posix()}\n"
            for file in delivery.files
        )
    except PermissionError:
        raise InputError(
            f"{delivery.name} may not be read. Close it in other programs, or ask for access."
        ) from None
    return hashlib.sha256(lines.encode(errors="surrogateescape")).hexdigest()


def file_checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _name_order(path: Path) -> list[NaturalKey]:
    """Without extensions, so that `survey_v2.csv` follows `survey.csv` whatever the separator."""
    stem = re.sub(r"(\.[A-Za-z][A-Za-z0-9]*)(\.gz)?$", "", path.name)
    return [natural_key(part) for part in (*path.parent.parts, stem, path.name)]


def _matches(folder: Path, pattern: str, period: str | None) -> list[tuple[Path, str | None]]:
    """Existing paths, each with the period in its name. Only * and ? are wild."""
    whole = Path(pattern).expanduser()
    found = [(folder / whole.anchor, period)]
    for step in whole.parts[1 if whole.anchor else 0 :]:
        found = [match for parent, known in found for match in _children(parent, step, known)]
    return found


def _children(parent: Path, step: str, period: str | None) -> Iterator[tuple[Path, str | None]]:
    if not _is_wild(step):
        if (parent / step).exists():
            yield parent / step, period
        return
    expression = _expression(step, period)
    for child in parent.iterdir() if parent.is_dir() else ():
        match = expression.fullmatch(child.name)
        if match and not _is_litter(child.name):
            yield child, period or match.groupdict().get("period")


def _is_wild(step: str) -> bool:
    return bool(re.search(r"[*?]", step)) or PERIOD in step


def _expression(step: str, period: str | None) -> re.Pattern[str]:
    """A period ends where its digits do: that of `survey_2025-10` is not 2025-1."""
    first = again = rf"(?<!\d){re.escape(period or '')}(?!\d)"
    if period is None:
        first, again = rf"(?<!\d)(?P<period>{_PERIOD_FORM})", "(?P=period)"
    pieces = re.split(r"(\*|\?|\{period\})", step)
    text = ""
    for position, piece in enumerate(pieces):
        if piece != PERIOD:
            text += {"*": ".*?", "?": "."}.get(piece, re.escape(piece))
            continue
        own = again if PERIOD in pieces[:position] else first
        if pieces[position - 1][-1:].isdigit():
            own = own.removeprefix(r"(?<!\d)")
        text += own.replace(r"(?!\d)", "") if pieces[position + 1][:1].isdigit() else own
    return re.compile(text, re.IGNORECASE)


def _is_litter(name: str) -> bool:
    """Hidden files, Excel's lock files, unfinished copies and the marks that Spark leaves."""
    name = name.lower()
    return name.startswith((".", "~$")) or name.endswith(_UNFINISHED) or name in _LITTER


def _parts(folder: Path) -> tuple[Path, ...]:
    files = (
        file
        for file in folder.rglob("*")
        if file.is_file() and not any(map(_is_litter, file.relative_to(folder).parts))
    )
    return tuple(sorted(files, key=lambda file: natural_key(file.as_posix())))


def _nothing_matches(folder: Path, role: str, pattern: str) -> str:
    wanted = folder / Path(pattern).expanduser()
    names = [p.name for p in wanted.parent.iterdir()] if wanted.parent.is_dir() else []
    other_case = fnmatch.filter(map(str.lower, names), wanted.name.lower())
    hint = suggestion(wanted.name, names) or (" Mind the letter case." if other_case else "")
    return f"[{role}]: no file matches {pattern} in {folder}.{hint} Add the file, or fix `path`."
