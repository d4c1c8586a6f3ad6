"""Guesses which file is which source, and the columns of the domain, the id and the design."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from comarca.deliveries.reading.total_words import is_total_word
from comarca.drafting.profiles import AREA, MOST_OF_THEM, Column, Profile
from comarca.errors import InputError, listing, suggestion

WEIGHT = (
    r"\w*weight|\w*wgt|\w*wt|p?w|wght|peso|pond\w*|poids|\w*gewicht|vekt|vikt|vægt|paino|factor"
    r"|pwgtp|rb050|pb040|db090"
)
VARIANCE = r"var|variance|vardir|mse"
_STRATUM = r"strat\w*|estrato|schicht|db050"
_CLUSTER = r"psu|cluster|upm|conglomerado|grappe|db060"
_HOUSEHOLD = r"household|hh|hhid|hid|hogar|m[eé]nage|haushalt|husholdning|db030"
_SIZE = r"population|pop|size|n|nd|persons|inhabitants|residents|count|total|value"
_LARGE_HOUSEHOLD = 20
_FIGURE = ("value", "OBS_VALUE")
_YEAR = r"(19|20)\d\d(-?[QSM]?\d\d?)?"


@dataclass(frozen=True, repr=False)
class Guess:
    column: Column
    reason: str


@dataclass(repr=False)
class Sources:
    survey: Profile
    register: Profile | None = None
    totals: Profile | None = None
    keys: dict[str, dict[str, Guess]] = field(default_factory=dict)  # by role, then by key

    def column(self, role: str, key: str) -> Column | None:
        guess = self.keys.get(role, {}).get(key)
        return guess.column if guess else None

    def taken(self, role: str) -> list[Column]:
        return [guess.column for guess in self.keys.get(role, {}).values()]

    def note(self, role: str, key: str, column: Column | None, reason: str) -> None:
        if column is not None and key not in self.keys.setdefault(role, {}):
            self.keys[role][key] = Guess(column, reason)


def sources_of(files: Sequence[Profile], response: str | None, domain: str | None) -> Sources:
    survey = max(files, key=lambda file: _as_survey(file, files, response))
    found = Sources(survey)
    for file in (file for file in files if file is not survey):
        role = "totals" if _totals_key(file, survey) else "register"
        if other := getattr(found, role):
            raise InputError(
                f"{other.path.name} and {file.path.name} both look like the {role}. Give one "
                "survey, and at most one register and one table of totals."
            )
        setattr(found, role, file)
    _find_id(found)
    _find_domain(found, response, domain)
    _find_design(found, response)
    return found


def named(file: Profile, name: str, option: str) -> Column:
    if column := file.get(name):
        return column
    names = [own.name for own in file]
    raise InputError(
        f"{file.path.name}, which looks like the survey, has no column `{name}`."
        f"{suggestion(name, names) or f' Its columns are {listing(names, 20)}.'} Correct {option}."
    )


def _as_survey(file: Profile, files: Sequence[Profile], response: str | None) -> tuple[int, ...]:
    is_totals = any(_totals_key(file, other) for other in files if other is not file)
    has_design = any(c.is_called(f"{WEIGHT}|{VARIANCE}") and c.numbers is not None for c in file)
    return bool(response and file.get(response)), has_design, not is_totals, -file.rows


def _matches(file: Profile, survey: Profile) -> Iterator[tuple[Column, Column]]:
    """Pairs of a column of the survey and one of the file that holds its codes, likeliest first."""
    pairs = []
    for ours in (column for column in survey if column.is_code):
        for theirs in (column for column in file if column.is_code):
            is_same = file.get(ours.name) is theirs
            # Any small numbers are among a register's running ids.
            is_likely = theirs.is_called(f"{AREA}|code") or theirs.share_in(ours) > 0.5
            is_word = ours.distinct.str.contains(r"\D").any()
            is_area = is_word or (is_likely and (ours.is_called(AREA) or ours.numbers is None))
            if (is_same or is_area) and ours.share_in(theirs) >= MOST_OF_THEM:
                pairs.append(((is_same, ours.is_called(AREA), theirs.share_in(ours)), ours, theirs))
    yield from (pair[1:] for pair in sorted(pairs, key=lambda pair: pair[0], reverse=True))


def _counts_people(column: Column) -> bool:
    """More than a household has, and not the size of its town on each row of a register."""
    if column.numbers is None or not column.is_called("population|persons|inhabitants|residents"):
        return False
    is_varied = 2 * column.levels > len(column.text)
    return is_varied and 2 * (column.numbers > _LARGE_HOUSEHOLD).sum() > len(column.text)


def _totals_key(file: Profile, survey: Profile) -> tuple[Column, Column] | None:
    """Totals have one row for each domain, or a column of figures beside those of dimensions."""
    is_cube = any(map(file.get, _FIGURE)) or bool(file.get("variable") and file.get("count"))
    is_cube |= any(re.fullmatch(_YEAR, column.name) for column in file)
    is_cube |= any(_counts_people(column) for column in file)
    by_area = any(column.is_called(VARIANCE) for column in survey)
    pairs = [
        (ours, theirs)
        for ours, theirs in _matches(file, survey)
        if (theirs.is_unique or is_cube) and (by_area or not ours.is_unique)
    ]
    return max(pairs, key=lambda pair: pair[1].is_unique or pair[0].is_called(AREA), default=None)


def _find_id(found: Sources) -> None:
    for ours in found.survey if found.register else ():
        theirs = found.register.get(ours.name) if found.register else None
        if (
            theirs
            and ours.is_code
            and ours.is_unique
            and theirs.is_unique
            and ours.share_in(theirs)
        ):
            found.note("survey", "id", ours, "it tells the rows apart here and in the register")
            found.note("register", "id", theirs, "")


def _find_domain(found: Sources, response: str | None, asked: str | None) -> None:
    survey, register = found.survey, found.register
    if asked:
        found.note("survey", "domain", named(survey, asked, "--domain"), "")
    if found.totals and (pair := _totals_key(found.totals, survey)):
        found.note("survey", "domain", pair[0], "the totals have its codes")
    by_area = any(column.is_called(VARIANCE) for column in survey)
    pairs = list(_matches(register, survey)) if register else [(c, c) for c in survey if c.is_code]
    likely = [
        (theirs.share_in(ours) >= 0.5, ours.is_called(AREA), ours.numbers is None, ours.levels, k)
        for k, (ours, theirs) in enumerate(pairs)
        if ours is not survey.get(response or "")
        and ours not in found.taken("survey")
        and (ours.is_unique if by_area else ours.levels <= survey.rows / 2)
    ]
    if likely:
        reason = "the finest division that looks like areas"
        found.note("survey", "domain", pairs[max(likely)[-1]][0], reason)
    domain = found.column("survey", "domain")
    if domain is None and register and not pairs:
        raise InputError(
            f"No column of {register.path.name} has the codes of a column of {survey.path.name}. "
            "If its domains are its headings, or its columns have none, draft without it, and add "
            "it to the spec with `areas_in_columns` or `names`. Otherwise set --domain."
        )
    if domain is None:
        raise InputError(f"No column of {survey.path.name} looks like a domain. Set --domain.")
    for role, file in (("register", register), ("totals", found.totals)):
        if file:
            own = (theirs for ours, theirs in _matches(file, survey) if ours is domain)
            if (theirs := file.get(domain.name) or next(own, None)) is None:
                raise InputError(
                    f"{file.path.name} has no column with the codes of `{domain.name}` in "
                    f"{survey.path.name}. Name the survey's domain with --domain, or leave it out."
                )
            found.note(role, "domain", theirs, f"it has the codes of the survey's `{domain.name}`")


def _find_design(found: Sources, response: str | None) -> None:
    survey, domain = found.survey, found.keys["survey"]["domain"].column

    def free() -> list[Column]:
        taken = [*found.taken("survey"), survey.get(response or "")]
        return [column for column in survey if column not in taken]

    weights = [c for c in free() if c.numbers is not None and c.is_called(WEIGHT)]
    own = [c for c in weights if not (found.register and found.register.get(c.name))]
    found.note("survey", "weight", min(own, key=lambda c: len(c.name), default=None), "by its name")
    units = found.register.rows if found.register else 0
    for column in (c for c in free() if found.register and not found.register.get(c.name)):
        if column.numbers is not None and abs(float(column.numbers.sum()) / units - 1) < 0.02:
            found.note("survey", "weight", column, "it adds up to the register's rows")
    for key, pattern in (("strata", _STRATUM), ("cluster", _CLUSTER), ("household", _HOUSEHOLD)):
        # `household_size` and `hh_income` are no households.
        exact = rf"(id )?({pattern})( (id|no|nr|number|code))?"
        fitting = (c for c in free() if c.is_code and c.is_called(f"^{exact}$") and not c.is_unique)
        found.note("survey", key, next(fitting, None), "by its name")
    weight = found.column("survey", "weight")
    for column in sorted((c for c in free() if c.is_code), key=lambda c: c.levels):
        is_finer = max(domain.levels, 10) < column.levels <= survey.rows / 2
        if column.text.has_nulls():
            continue
        if is_finer and column.lies_within(domain):
            found.note("survey", "cluster", column, "it groups respondents within each domain")
        elif (
            weight
            and weight.levels == column.levels <= survey.rows / 10
            and column.lies_within(weight)
        ):
            found.note(
                "survey", "strata", column, "the weight is the same within each of its values"
            )


def find_size_and_name(found: Sources) -> None:
    if found.totals is None:
        return
    others = [c for c in found.totals if c not in found.taken("totals") and "=" not in c.name]
    counts = [
        c
        for c in others
        if c.numbers is not None
        and (c.name in _FIGURE or (c.is_code and c.numbers.sum() > found.survey.rows))
        and not (found.survey.get(c.name) or c.is_called("year|code|id"))
    ]
    by_name = next((c for c in counts if c.name in _FIGURE or c.is_called(_SIZE)), None)
    if not found.totals.get("variable"):
        found.note("totals", "size", by_name, "by its name")
    if counts and not (found.register or found.totals.get("variable")):
        # Of a column for each year the last is the newest.
        last = counts[-1] if re.fullmatch(_YEAR, counts[-1].name) else counts[0]
        found.note("totals", "size", last, "it holds counts, and the survey has no such column")
    domain = found.keys["totals"]["domain"].column
    texts = (c for c in others if c.numbers is None and c.levels >= 0.9 * domain.levels)
    name = next((c for c in texts if c.lies_within(domain) or domain.is_unique), None)
    found.note("totals", "domain_name", name, "it has a text for each domain")


def rows_to_keep(found: Sources) -> dict[str, str]:
    """Of each further dimension of published totals, the total or else the last value."""
    domain = found.column("totals", "domain")
    if found.totals is None or domain is None or domain.is_unique or found.totals.get("variable"):
        return {}
    kept = {}
    for column in found.totals:
        is_aside = column.name.endswith("_label") or re.fullmatch(f"OBS_.*|{_YEAR}", column.name)
        if is_aside or column in found.taken("totals") or column.levels < 2:
            continue
        if not (column.lies_within(domain) or domain.lies_within(column)):
            labels = (found.totals.get(f"{column.name}_label") or column).text
            pairs = dict(zip(column.text, labels, strict=True))
            codes = [code for code in pairs if code is not None]
            totals = [
                c for c in codes if c == "T" or is_total_word(c) or is_total_word(pairs[c] or "")
            ]
            totals += _sum_of_the_others(column, found.column("totals", "size"))
            kept[column.name] = totals[0] if totals else max(codes)
    return kept


def _sum_of_the_others(column: Column, size: Column | None) -> list[str]:
    """The value, whatever it is called, whose rows hold half of the table's population."""
    if size is None or size.numbers is None or column.levels < 3:
        return []
    rows = pl.DataFrame({"level": column.text, "size": size.numbers}).drop_nulls()
    shares = rows.group_by("level").agg(pl.sum("size") / rows["size"].sum())
    return shares.filter((pl.col("size") - 0.5).abs() < 0.002)["level"].sort().to_list()
