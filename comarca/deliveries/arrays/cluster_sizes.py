"""The sizes of the survey's clusters, from a register that knows them."""

import numpy as np
import polars as pl

from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.matching import match_codes
from comarca.errors import InputError
from comarca.estimation.chain.inputs import ClusterSizes
from comarca.methods.arrays import Ints, group_sums


def cluster_sizes(linked: Linked, rows: Ints) -> ClusterSizes | None:
    """For these rows of the survey. None unless [register] names its `cluster`."""
    keys, own = linked.spec.register_, linked.spec.survey.cluster
    if keys is None or keys.cluster is None:
        return None
    if own is None:
        raise InputError("[register] has a `cluster` and [survey] has none. Name it in both.")
    survey, register = linked.sources["survey"], linked.sources["register"]
    coded, inside = register.labels[keys.cluster], linked.domain["register"] >= 0
    if (gaps := inside & (coded.index < 0)).any():
        raise InputError(
            f"{register.places.at(keys.cluster, gaps)}: no cluster. Give every unit one, or remove "
            "`cluster` from [register]."
        )
    count = len(coded.levels)
    pairs = linked.domain["register"][inside].astype(np.int64) * count + coded.index[inside]
    pieces, piece = np.unique(pairs, return_inverse=True)
    persons = register.persons
    sizes = np.bincount(piece, None if persons is None else persons[inside]).astype(float)
    found = match_codes(survey.ids[own], pl.Series(coded.levels, dtype=pl.String)).found[rows]
    sought = linked.domain["survey"][rows].astype(np.int64) * count + found
    place = pieces.searchsorted(sought).clip(max=len(pieces) - 1)
    if (unknown := (found < 0) | (pieces[place] != sought)).any():
        where = np.isin(np.arange(len(linked.domain["survey"])), rows[unknown])
        raise InputError(
            f"{survey.places.at(own, where)}: {register.name} has no such cluster in the "
            "respondent's domain. Use the same codes in both, or remove `cluster` from [register]."
        )
    return ClusterSizes(sizes[place], group_sums(sizes**2, pieces // count, len(linked.codes)))
