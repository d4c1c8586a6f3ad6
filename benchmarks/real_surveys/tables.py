"""The studies as Markdown: a summary over the populations, and each one's breakdown."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from benchmarks.tables import Tables, table
from comarca.evaluation.honesty import BY_ESTIMATE, BY_SIZE, OK, honesty_of
from comarca.evaluation.measures import Measured
from comarca.evaluation.study import ALL, Study

Key = tuple[str, str]
Honesty = Mapping[tuple[str, str], Mapping[str, Measured]]

COVERAGE, MSE_RATIO = (0.93, 0.97), (0.8, 1.3)
_FEWEST_OK = 0.05


def tables_of(studies: Mapping[str, Study], status: str = ALL) -> Tables:
    """The fifths are among the rows of this status."""
    found = {
        name: {key: honesty_of(study, key) for key in study.outcomes}
        for name, study in studies.items()
    }
    keys = dict.fromkeys(key for own in found.values() for key in own)
    rows = ([_label(key), *(_summary(own.get(key)) for own in found.values())] for key in keys)
    tables = {"summary": table(["estimate", *studies], rows)}
    header = ["estimate", "bias", "root ASE", "all rows", "share `ok`", "`ok` rows"]
    header += ["by fifths of the estimate", "by fifths of the sample size"]
    for name, study in studies.items():
        lines = (_line(study, key, own, status) for key, own in found[name].items())
        tables[name] = "\n\n".join([table(header, lines), *_failures(study)])
    return tables


def _label(key: Key) -> str:
    return key[0] if key[1] == "mean" else f"{key[0]}, {key[1]}"


def _summary(found: Honesty | None) -> str:
    """Of the `ok` rows, in bold where the aim is missed by more than Monte Carlo error."""
    if not found:
        return ""
    ok = found[OK, ALL]
    share = f"({ok['share'].value:.0%})"
    if ok["share"].value < _FEWEST_OK:
        return share
    misses = _misses(ok["coverage"], COVERAGE) or _misses(ok["mse_ratio"], MSE_RATIO)
    return f"**{_pair(ok)}** {share}" if misses else f"{_pair(ok)} {share}"


def _misses(found: Measured, aim: tuple[float, float]) -> bool:
    return found.value + found.margin < aim[0] or found.value - found.margin > aim[1]


def _line(study: Study, key: Key, found: Honesty, status: str) -> list[str]:
    if not found:
        return [_label(key), *[""] * 7]
    whole, ok = found[ALL, ALL], found[OK, ALL]
    error = study.measure(key[0], "root_ase", key[1]).value
    return [
        _label(key),
        f"{whole['pooled_bias'].value:+z.1%}".replace("-", "−"),
        np.format_float_positional(error, 3, fractional=False, trim="-"),
        _pair(whole),
        f"{ok['share'].value:.0%}",
        _pair(ok),
        *(_fifths(found, status, names) for names in (BY_ESTIMATE, BY_SIZE)),
    ]


def _pair(found: Mapping[str, Measured]) -> str:
    return f"{_figure(found, 'coverage')} / {_figure(found, 'mse_ratio')}"


def _fifths(found: Honesty, status: str, names: Sequence[str]) -> str:
    return " / ".join(
        " ".join(_figure(found.get((status, name), {}), measure, 1) for name in names)
        for measure in ("coverage", "mse_ratio")
    )


def _figure(found: Mapping[str, Measured], measure: str, decimals: int = 2) -> str:
    value = found[measure].value if found else np.nan
    if np.isnan(value):
        return "–"
    return f"{100 * value:.0f}" if measure == "coverage" else f"{value:.{decimals}f}"


def _failures(study: Study) -> Iterator[str]:
    for (name,), rows in study.failures.group_by("estimate", maintain_order=True):
        yield f"`{name}` failed on {rows.height} of {study.samples} samples: {rows['reason'][0]}"
