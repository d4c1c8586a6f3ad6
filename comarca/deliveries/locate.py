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
from comarca.errors import InputError, listing, suggestion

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

    @property
    def name(self) -> str:
        return self.path.name


def natural_key(text: str) -> NaturalKey:
    """Sorts `v9` before `v10`, and `a` before `B`."""
    pieces = re.split(r"([0-9]+)", text.casefold())
    return tuple(_by_value(p) if k % 2 else p for k, p in enumerate(pieces)), text


def _by_value(digits: str) -> tuple[int, str]:
    significant = digits.lstrip("0")
    return len(significant), significant


def patterns(spec: "Spec") -> dict[str, str]:
    """The `path` of each source that has one, with forward slashes."""
    sections = (spec.survey, spec.register_, spec.totals, spec.boundaries, spec.neighbours)
    return {
        role: section.path.replace("\\", "/")
        for role, section in zip(ROLES, sections, strict=True)
        if section is not None and section.path is not None
    }


def find_deliveries(spec: "Spec", period: str | None) -> dict[str, Delivery]:
    """The current delivery of every source that has a `path`, by role."""
    return for_each(patterns(spec), lambda role: find_delivery(spec, role, period))


def earlier_deliveries(
    spec: "Spec", period: str | None, on_disk: Collection[str] = ROLES
) -> dict[str, Delivery]:
    """The current deliveries of the earlier periods that `time` uses, as in `survey@2023`.

    A source with a column of periods brings its own. One with neither serves every period.
    """
    sections = {"survey": spec.survey, "register": spec.register_, "totals": spec.totals}
    dated = {
        role: {label for _, label in _matches(spec.folder, pattern, None) if label}
        for role, pattern in patterns(spec).items()
        if role in on_disk and PERIOD in pattern and (own := sections.get(role)) and not own.period
    }
    if (
        period is None
        or window_of(spec) == 1
        or not (dated and ("survey" in dated or spec.survey.period))
    ):
        return {}
    known = dated.get("survey") or set().union(*dated.values())
    keys = [
        f"{role}{EARLIER}{label}"
        for label in lags_of(period, known, window_of(spec))
        for role in dated
        if label.casefold() in map(str.casefold, dated[role])
    ]
    return for_each(keys, lambda key: find_delivery(spec, *key.split(EARLIER)))


def find_delivery(spec: "Spec", role: str, period: str | None) -> Delivery:
    """Of the paths that match, the last in natural order of their names."""
    pattern = patterns(spec).get(role)
    if pattern is None:
        raise InputError(f"[{role}] has no `path`. Add one, or pass a frame as `{role}`.")
    if PERIOD in pattern and period is None:
        raise InputError(f"The `path` of [{role}] has {PERIOD}, but no `period` is set. Set one.")
    found = all_deliveries(spec, role, period)
    if not found:
        raise InputError(_nothing_matches(spec.folder, role, pattern.replace(PERIOD, period or "")))
    if not found[-1].files:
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
    paths = (path for path, _ in _matches(spec.folder, patterns(spec)[role], period))
    return [delivery_at(role, path) for path in sorted(paths, key=_name_order)]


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
    found = [
        {period for _, period in _matches(spec.folder, pattern, None) if period}
        for pattern in patterns(spec).values()
        if PERIOD in pattern
    ]
    return sorted(set.intersection(*found), key=natural_key) if found else []


def resolve_period(spec: "Spec", asked: str | None = None) -> str | None:
    """The period asked for, else the spec's, with "latest" looked up."""
    period = asked or spec.period
    if period != LATEST:
        return period
    dated = [pattern for pattern in patterns(spec).values() if PERIOD in pattern]
    if not dated:
        raise InputError(f'period = "latest" needs {PERIOD} in a `path`. Add it, or name a period.')
    complete = periods(spec)
    if not complete:
        raise InputError(
            f"No period has all its deliveries: {listing(dated)}. Add the missing files, or name "
            "the period if it is not a number or a date such as 2025, 2025Q1 or 2025-03."
        )
    return complete[-1]


def checksum(delivery: Delivery) -> str:
    """The SHA-256 of a file; for a folder, that of its parts' checksums and names."""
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
    if not re.search(r"[*?]", step) and PERIOD not in step:
        if (parent / step).exists():
            yield parent / step, period
        return
    expression = _expression(step, period)
    for child in parent.iterdir() if parent.is_dir() else ():
        match = expression.fullmatch(child.name)
        if match and not _is_litter(child.name):
            yield child, period or match.groupdict().get("period")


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
