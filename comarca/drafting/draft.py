"""The spec as commented TOML. It holds the names of files and columns, and no unit's value."""

import glob
import json
import os
import re
import tomllib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from comarca.deliveries.locate import natural_key
from comarca.deliveries.problems import for_each
from comarca.deliveries.review import review
from comarca.drafting.covariates import Covariate, are_means, covariates_of
from comarca.drafting.profiles import Column, Profile, profile_of, with_bare_codes
from comarca.drafting.sources import (
    VARIANCE,
    Sources,
    find_size_and_name,
    named,
    rows_to_keep,
    sources_of,
)
from comarca.errors import InputError, listing
from comarca.spec import parse_spec

_MAPS = (".geojson", ".shp", ".gpkg")
_PERIOD = re.compile(r"(?<!\d)(19|20)\d\d([-_]?[Qq][1-4])?(?!\d)")
_YES = ("yes", "y", "true", "ja", "si", "sí", "oui", "sim", "1")
_FEWEST_QUOTED = 10  # respondents who share an answer that the spec may name
_MOST_ANSWERS = 30
_DESIGN = {
    "weight": "None was found, so all respondents count alike",
    "strata": "If the sample was stratified",
    "cluster": "If respondents were drawn in groups; without it the errors are too small",
}


@dataclass(frozen=True)
class Draft:
    text: str
    roles: dict[str, str]  # the file's name, by role
    problems: list[str]  # that `comarca check` still has


def draft_spec(
    paths: Sequence[Path],
    folder: Path,
    response: str | None,
    domain: str | None,
    ask: Callable[[list[str]], str],
) -> Draft:
    """`folder` is where the spec will be. `ask` chooses the response among several columns."""
    maps = [path for path in paths if path.suffix.lower() in _MAPS]
    tables = [str(path) for path in _newest(paths) if path not in maps]
    if not tables:
        raise InputError("Name the survey's file as well as the map.")
    files = list(for_each(tables, lambda name: profile_of(Path(name))).values())
    files = [with_bare_codes(file, files) for file in files]
    if response is None:
        choices = _responses(sources_of(files, None, domain))
        response = choices[0] if len(choices) == 1 else ask(choices)
    found = sources_of(files, response, domain)
    answer = named(found.survey, response, "--response")
    find_size_and_name(found)
    covariates = covariates_of(found, answer)

    def written(chosen: list[Covariate]) -> str:
        left_out = [c.name for c in covariates if c not in chosen]
        sections = (
            _head(found, answer),
            *_sources(found, folder, are_means(found, covariates)),
            *(["[report]", _line("geojson", _relative(path, folder))] for path in maps[:1]),
            *_estimates(found, answer, chosen, left_out),
        )
        return "\n\n".join("\n".join(lines) for lines in sections) + "\n"

    chosen, problems = _usable(covariates, lambda own: _problems(written(own), folder))
    roles = {"survey": found.survey, "register": found.register, "totals": found.totals}
    return Draft(written(chosen), {r: f.path.name for r, f in roles.items() if f}, problems)


def _newest(paths: Sequence[Path]) -> list[Path]:
    """Of files whose names differ only in the period."""
    in_order = sorted(paths, key=lambda path: natural_key(path.name))
    return list({(path.parent, _PERIOD.sub("", path.name)): path for path in in_order}.values())


def _responses(found: Sources) -> list[str]:
    """What only the survey knows; or, if the register has it all, whatever has no other use."""
    free = [c for c in found.survey if c not in found.taken("survey") and c.levels > 1]
    others = [file for file in (found.register, found.totals) if file]
    own = [c for c in free if not any(file.get(c.name) for file in others)]
    return [column.name for column in own or free]


def _usable(
    covariates: list[Covariate], problems_with: Callable[[list[Covariate]], list[str]]
) -> tuple[list[Covariate], list[str]]:
    """If `check` objects to them together, each is tried in turn."""
    problems = problems_with(covariates)
    if not problems or not covariates or problems_with([]):
        return covariates, problems
    chosen = list[Covariate]()
    for covariate in covariates:
        chosen += [] if problems_with([*chosen, covariate]) else [covariate]
    return chosen, []


def _problems(text: str, folder: Path) -> list[str]:
    try:
        spec = parse_spec(tomllib.loads(text), folder)
    except InputError as error:
        return list(error.problems)
    return review(spec, spec.period).problems


def _line(key: str, value: Any, reason: str = "") -> str:
    """JSON's texts and lists are also TOML's."""
    line = f"{key} = {json.dumps(value, ensure_ascii=False)}"
    return f"{line:<35} # guess: {' '.join(reason.split())}" if reason else line


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _pattern(path: Path, folder: Path, found: Sources) -> str:
    """With {period} and *, so that later deliveries are found, unless another file would be."""
    plain, period = _relative(path, folder), _PERIOD.search(found.survey.path.name)
    if not period or path.name.count(period[0]) != 1:
        return plain
    start, _, rest = path.name.partition(period[0])
    matches = path.parent.glob(f"{glob.escape(start + period[0])}*{glob.escape(rest)}")
    is_alone = [match.name for match in matches] == [path.name]
    return f"{plain.removesuffix(path.name)}{start}{{period}}*{rest}" if is_alone else plain


def _head(found: Sources, response: Column) -> list[str]:
    year = _PERIOD.search(found.survey.path.name)
    period = (year[0], "from the survey's name") if year else (str(date.today().year), "this year")
    return [
        "# Drafted by `comarca init`. Read each line marked as a guess, then run `comarca check`.",
        _line("name", re.sub(r"\W+", "-", response.name).strip("-").lower() or "estimates"),
        _line("period", *period),
    ]


def _section(found: Sources, folder: Path, role: str, file: Profile, reason: str) -> list[str]:
    lines = [f"[{role}]", _line("path", _pattern(file.path, folder, found), reason)]
    for key, guess in found.keys[role].items():
        inherited = found.column("survey", key) if role != "survey" else None
        if not (inherited and file.get(inherited.name) is guess.column):
            lines.append(_line(key, guess.column.name, guess.reason))
    for column in (column for column in file if column.extract):
        key = f"columns.{json.dumps(column.name, ensure_ascii=False)}.extract"
        lines.append(_line(key, column.extract, "the code is a part of each cell"))
    return lines


def _sources(found: Sources, folder: Path, has_means: bool) -> Iterator[list[str]]:
    section = partial(_section, found, folder)
    lines = section("survey", found.survey, "the survey, since it has the response")
    if not found.keys["survey"]["domain"].column.is_unique:
        lacking = (key for key in _DESIGN if key not in found.keys["survey"])
        lines += [f"{f'# {key} = ' + json.dumps('COLUMN'):<35} # {_DESIGN[key]}" for key in lacking]
    stems = [stem for c in found.survey if (stem := re.sub(r"\d+$", "", c.name)) != c.name]
    for stem in (own for own in dict.fromkeys(stems) if stems.count(own) >= 16):
        lines.append(f"# {_line('replicate_weights', stem + '*')}  # If so, add `replicate_method`")
    yield lines
    if found.register:
        yield section("register", found.register, "the register, with many rows for each domain")
    if found.totals:
        lines = section("totals", found.totals, "the totals, with figures by domain")
        if has_means:
            lines.append(_line("values", "means", "its figures are near the survey's means"))
        if kept := rows_to_keep(found):
            lines += ["", "[totals.keep]"]
            reason = "the total, or else the last value"
            lines += [_line(json.dumps(k, ensure_ascii=False), v, reason) for k, v in kept.items()]
        yield lines


def _estimates(
    found: Sources, response: Column, covariates: list[Covariate], left_out: list[str]
) -> Iterator[list[str]]:
    def start(name: str, model: str, reason: str = "") -> list[str]:
        keys = (
            _line("name", name),
            _line("model", model, reason),
            _line("response", response.name),
        )
        return ["[[estimate]]", *keys]

    variance = next((c for c in found.survey if c.is_called(VARIANCE) and c is not response), None)
    by_unit = any(covariate.kind != "area" for covariate in covariates)
    if variance and found.keys["survey"]["domain"].column.is_unique:
        lines = start("modelled", "fay_herriot", "the survey has one row for each domain")
        lines.append(_line("variance", variance.name, "by its name"))
    else:
        success = _success(response)
        yield [
            "# What the survey says on its own: the yardstick.",
            *start("direct", "direct"),
            *success,
        ]
        if response.numbers is None and response.levels > 2:
            lines = start("modelled", "multinomial", "the response has several categories")
            covariates = []
        elif response.levels > 2:
            choice = (
                ("mixed", "units have covariates")
                if by_unit
                else ("fay_herriot", "no unit covariates")
            )
            lines = start("modelled", *choice)
        elif by_unit and found.register:
            lines = [*start("modelled", "mixed", "units have covariates"), *success]
            lines.append(_line("link", "logit", "the response has two values"))
        else:
            lines = [*start("modelled", "logit_normal", "the response has two values"), *success]
    lines += _covariate_lines(covariates)
    if left_out:
        names = " ".join(listing(left_out, 30).split())
        lines.append(f"# Left out, since `comarca check` objects to them: {names}")
    yield ["# A model, which lets the domains borrow strength from each other.", *lines]


def _success(response: Column) -> list[str]:
    """A category is named only if many respondents share it."""
    if response.numbers is not None and (
        response.levels > 2 or set(response.numbers.drop_nulls()) <= {0, 1}
    ):
        return []
    counts = response.text.drop_nulls().alias("answer").value_counts().sort("count", "answer")
    common = [answer for answer, count in counts.iter_rows() if count >= _FEWEST_QUOTED]
    if response.levels > _MOST_ANSWERS or not common:
        raise InputError(
            f"The response `{response.name}` is neither numbers nor a few common categories. If "
            "it has text for no answer, empty those cells; else correct --response."
        )
    yes = next((answer for answer in common if answer.lower() in _YES), common[0])
    return [_line("success", yes, "the answer whose rate is estimated")]


def _covariate_lines(covariates: list[Covariate]) -> Iterator[str]:
    keys = {
        "covariates": (("number", "category", "codes"), "known for respondents and the population"),
        "categorical": (("codes",), "numbers that stand for a few categories"),
        "area_covariates": (("area",), "the other numbers in the totals"),
    }
    for key, (kinds, reason) in keys.items():
        if names := [covariate.name for covariate in covariates if covariate.kind in kinds]:
            yield _line(key, names, reason)
