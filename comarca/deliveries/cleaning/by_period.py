"""A file or frame that holds several periods, taken apart before anything in it is judged."""

import numpy as np

from comarca.deliveries.labels import fewest_to_quote, read_labels, spelt
from comarca.deliveries.locate import LATEST, natural_key
from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.periods import lags_of, newest, window_of
from comarca.deliveries.raw_table import Table
from comarca.errors import InputError, listing
from comarca.spec import Spec

_MOST_NAMED = 40  # a column with more values may hold personal ones


def tables_by_period(spec: Spec, wanted: Wanted, table: Table, column: str) -> dict[str, Table]:
    """The published period's rows, and then those of the earlier periods that are used."""
    name, section = table.places.name, wanted.section
    if column not in table.frame.columns:
        raise InputError(wanted.absent(column, table.header, name, "`period`"))
    rules = section.column(column)
    missing = ["", *map(spelt, (*section.missing, *rules.missing))]
    coded = read_labels(table.frame[column], table.places, missing, rules.recode).trimmed()
    if coded.is_missing.any() or not coded.levels:
        where = table.places.at(column, coded.is_missing) if coded.is_missing.any() else name
        raise InputError(f"{where}: no period. Every row needs one: fill it in.")
    period = spec.period
    is_rare = coded.counts() < fewest_to_quote(spec, wanted.role)
    if is_rare.any() and (period not in coded.levels or window_of(spec) != 1):
        raise InputError(
            f"{table.places.at(column, is_rare[coded.index])}: a period that hardly any other row "
            "has. It may be a unit's own value, and is not shown. Correct it, or use `keep`."
        )
    if period is None or period == LATEST:
        period = newest(coded.levels, f"{name}, column `{column}`")
    own = [label for label in coded.levels if label.casefold() == period.casefold()]
    if len(own) != 1:
        latest = sorted(coded.levels, key=natural_key, reverse=True)
        known = f" Its periods are {listing(latest, 8)}." * (len(latest) <= _MOST_NAMED)
        raise InputError(
            f"{name}, column `{column}`: the period {period} is "
            f"{'written in several ways' if own else 'in no row'}.{known} Correct the column, or "
            "the spec's `period`."
        )
    labels = {period: own[0]}
    if window_of(spec) != 1:
        newest(coded.levels, f"{name}, column `{column}`")  # which refuses periods of two kinds
        labels |= {label: label for label in lags_of(own[0], coded.levels, window_of(spec))}
    tables = {}
    for period, label in labels.items():
        rows = np.flatnonzero(coded.index == coded.levels.index(label))
        tables[period] = table.subset(rows)
    return tables
