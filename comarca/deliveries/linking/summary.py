"""The link summary: how the survey, the register and the totals compare."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.labels import NA, fewest_to_quote
from comarca.deliveries.linking.domains import CROSSING, reference_of
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.linking.sums import by_domain
from comarca.deliveries.raw_table import counted
from comarca.deliveries.reading.text.garbling import is_encoded_twice
from comarca.deliveries.reading.total_words import is_total_word
from comarca.errors import listing
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Floats

_WEIGHTS_OFF = 1.25  # a ratio of weights to population beyond this, either way
_SIZES_OFF = 0.02
_STRAY_UNITS = 2


def summary(linked: Linked, published: Linked | None = None) -> Iterator[Check]:
    """For an earlier period, labels that are just as in the `published` one are not judged anew."""
    yield _coverage(linked)
    if linked.empty:
        verdict = (
            f"{linked.sources['totals'].name} has {counted(len(linked.empty), 'domain')} without "
            f"population, and so without an estimate: {listing(linked.empty)}."
        )
        yield Check("domains_without_population", len(linked.empty), verdict, attention=True)
    if "register" in linked.sources:
        yield from _register_without_domain(linked)
        yield from _stray_domains(linked)
    if linked.sizes is not None:
        yield from _weights(linked, linked.sizes)
        yield from _two_sizes(linked, linked.sizes)
    for role, whole in linked.sources.items():
        known = (
            {name: c.levels for name, c in published.sources[role].labels.items()}
            if published
            else {}
        )
        labels = {name: c for name, c in whole.labels.items() if c.levels != known.get(name)}
        source = whole if len(labels) == len(whole.labels) else replace(whole, labels=labels)
        yield from _near_twins(source, fewest_to_quote(linked.spec, source.role))
        yield from _doubtful_codes(linked, source)
        yield from _garbled_labels(source)


def _coverage(linked: Linked) -> Check:
    sampled = by_domain(None, linked.domain["survey"], len(linked.codes)) > 0
    verdict = f"The survey reaches {sampled.sum():,} of {counted(len(sampled), 'domain')}"
    if linked.sizes is not None:
        verdict += (
            f", with {linked.sizes[sampled].sum() / linked.sizes.sum():.1%} of the population"
        )
    return Check("coverage", float(sampled.mean()), verdict + ".")


def _register_without_domain(linked: Linked) -> Iterator[Check]:
    register, rows = linked.sources["register"], linked.domain["register"] < 0
    if rows.any():
        units = int(rows.sum() if register.count is None else register.count[rows].sum())
        verdict = (
            f"{counted(units, 'unit')} without a domain left out of the population "
            f"({register.name}, {register.places.of(rows)})."
        )
        yield Check("units_without_domain", units, verdict, attention=True)


def _stray_domains(linked: Linked) -> Iterator[Check]:
    """A mistyped code in the register makes a domain of its own."""
    assert linked.sizes is not None
    stray = np.flatnonzero(linked.sizes <= _STRAY_UNITS)
    if len(stray) and np.median(linked.sizes) > 20 * _STRAY_UNITS:
        verdict = (
            f"{linked.sources['register'].name} has at most {_STRAY_UNITS} units in "
            f"{counted(len(stray), 'domain')}. Check that their codes are not mistyped "
            f"({linked.sources['register'].places.of(np.isin(linked.domain['register'], stray))})."
        )
        yield Check("tiny_domains", len(stray), verdict, attention=True)


def _weights(linked: Linked, sizes: Floats) -> Iterator[Check]:
    survey, column = linked.sources["survey"], linked.spec.survey.weight
    if column is None:
        return
    weights = survey.numbers[column] * (1.0 if survey.persons is None else survey.persons)
    ratio = float(np.sort(weights[linked.domain["survey"] >= 0]).sum() / sizes.sum())
    is_off = not 1 / _WEIGHTS_OFF < ratio < _WEIGHTS_OFF
    verdict = f"The survey's weights add up to {ratio:.3g} times the population."
    if is_off:
        verdict += (
            " A direct total depends on their scale. Check that both sources count the same units."
        )
    yield Check("weights_to_population", ratio, verdict, is_off)


def _two_sizes(linked: Linked, sizes: Floats) -> Iterator[Check]:
    totals = linked.sources.get("totals")
    if totals is None or totals.size is None or "register" not in linked.sources:
        return
    given = by_domain(
        np.nan_to_num(totals.numbers[totals.size]), linked.domain["totals"], len(sizes)
    )
    differing = np.flatnonzero((given > 0) & (np.abs(given - sizes) > _SIZES_OFF * sizes))
    verdict = f"The sizes of the register and the totals agree within {_SIZES_OFF:.0%}."
    if len(differing):
        verdict = (
            f"The sizes of the register and the totals differ by over {_SIZES_OFF:.0%} in "
            f"{linked.quoted(differing)}. The register's are used."
        )
    yield Check("sizes_differ", len(differing), verdict, attention=len(differing) > 0)


def _doubtful_codes(linked: Linked, source: Source) -> Iterator[Check]:
    """NA among codes that look nothing like it, or a domain that is called a total."""
    is_reference = source.role == reference_of(linked.sources).role
    for column, coded in source.labels.items():
        where, is_domain = f"{source.name}, column `{column}`", column in source.wanted.domain
        if is_domain and not is_reference:
            continue
        is_kept = not is_domain or any(
            NA in code.split(CROSSING) for code in linked.codes if NA in code
        )
        if (
            NA in coded.levels
            and is_kept
            and not all(c.isalpha() and c.isupper() for c in coded.levels)
        ):
            verdict = (
                f"{where}: `NA` is taken to be a code. If it means missing, list it in `missing` "
                f"of [{source.role}]."
            )
            yield Check(f"{source.role}_code_na:{column}", None, verdict, attention=True)
        words = (
            [c for c in coded.levels if not c.isdigit() and is_total_word(c)] if is_domain else []
        )
        if words:
            verdict = f"{where}: `{words[0]}` is taken to be a domain. If it is a total, remove it."
            yield Check(f"{source.role}_code_total:{column}", None, verdict, attention=True)


def _garbled_labels(source: Source) -> Iterator[Check]:
    for column, coded in source.labels.items():
        if count := sum("\ufffd" in level or is_encoded_twice(level) for level in coded.levels):
            verdict = (
                f"{source.name}, column `{column}`: {counted(count, 'label')} with garbled "
                f"letters. Check `encoding` in [{source.role}], or export the file again as UTF-8."
            )
            yield Check(f"{source.role}_garbled:{column}", count, verdict, attention=True)


def _bare(label: str) -> str:
    return "".join(unicodedata.normalize("NFKC", label).casefold().split()).lstrip("0").rstrip(".")


def _near_twins(source: Source, fewest: int) -> Iterator[Check]:
    """Labels that stay apart, though they look like one that was typed in two ways."""
    for column, coded in source.labels.items():
        bare = list(map(_bare, coded.levels))
        if len(set(bare)) < len(bare):
            spellings, units, own = defaultdict(list), Counter[str](), source.holder(column)
            for key, count in zip(bare, own.labels[column].counts(own.count), strict=True):
                units[key] += count
            for key, level in zip(bare, coded.levels, strict=True):
                spellings[key].append(f"`{level}`" if units[key] >= fewest else "a rare code")
            twins = [" and ".join(group) for group in spellings.values() if len(group) > 1]
            verdict = (
                f"{source.name}, column `{column}`: {listing(twins, 3)} differ only in zeros, "
                f"spaces, a full stop or letter case. If they are one, join them with `recode` in "
                f"[{source.role}.columns.{column}]."
            )
            yield Check(f"{source.role}_similar_codes:{column}", len(twins), verdict, True)
