"""Which estimate does best for single areas and for the distribution, and what to beware of."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from comarca.evaluation.honesty import BY_ESTIMATE, BY_SIZE, OK, groups_of, honesty_of
from comarca.evaluation.measures import MEASURES, Measured, Outcomes
from comarca.evaluation.study import ALL, Study
from comarca.evaluation.wording import COLUMNS, figure, group_words
from comarca.methods.arrays import Floats

Key = tuple[str, str]  # estimate and indicator

TOLERATED_UNDERCOVERAGE = 0.03
TOLERATED_MSE_RATIO = 1.5
FEWEST_OK_ROWS = 30  # over all samples, to judge a group by


@dataclass(frozen=True)
class Ranking:
    """The estimates of one quantity by one measure, the best first."""

    goal: str
    measure: str
    scores: Mapping[Key, Measured]

    @property
    def best(self) -> Key:
        return next(iter(self.scores))

    @property
    def close(self) -> list[Key]:
        """Those that the study cannot tell from the best, judged on the same samples."""
        gaps = {key: score - self.scores[self.best] for key, score in self.scores.items()}
        return [k for k, gap in gaps.items() if k != self.best and not gap.value > gap.margin]

    @property
    def sentence(self) -> str:
        (best, lowest), (second, next_lowest) = list(self.scores.items())[:2]
        text = (
            f"{self.goal}: `{best[0]}` does best, with {COLUMNS[self.measure].title} "
            f"{figure(self.measure, lowest.value)} against "
            f"{figure(self.measure, next_lowest.value)} for `{second[0]}`."
        )
        if self.close:
            names = " and ".join(f"`{estimate}`" for estimate, _ in self.close)
            text += f" Its lead over {names} is within Monte Carlo error."
        return text


@dataclass(frozen=True, repr=False)
class Contest:
    """All the estimates of one quantity, such as the mean of income."""

    quantity: str
    shared: Mapping[Key, Outcomes]  # on the domains that all of them estimate
    sample_sizes: Floats  # (D,) the mean of each of those domains
    rankings: tuple[Ranking, ...]
    remarks: tuple[str, ...]

    @property
    def sentences(self) -> list[str]:
        return [*(ranking.sentence for ranking in self.rankings), *self.remarks]


def contests(study: Study, quantities: Mapping[Key, str], level: float) -> list[Contest]:
    """`quantities` says what each estimate's indicator estimates."""
    members: dict[str, list[Key]] = {}
    for key in study.outcomes:
        members.setdefault(quantities[key], []).append(key)
    return [_contest(study, quantity, keys, level) for quantity, keys in members.items()]


def _contest(study: Study, quantity: str, keys: Sequence[Key], level: float) -> Contest:
    """A direct estimate skips unsampled domains, which are the hardest: so must its rivals."""
    known = np.array([np.isfinite(study.outcomes[key].error) for key in keys]) & study.classes[ALL]
    cells = known.all(axis=0)
    shared = {key: study.outcomes[key].within(cells) for key in keys}
    remarks = list(_interval_remarks(study, keys, level))
    rankings: tuple[Ranking, ...] = ()
    if len(keys) > 1 and not cells.any():
        remarks.append("No domain has all of these estimates, so they cannot be ranked.")
    elif len(keys) > 1:
        rankings = _rankings(shared)
        if (left_out := 1 - cells.sum() / known.any(axis=0).sum()) > 0:
            share = figure("estimated", left_out)
            remarks.insert(0, f"The ranking skips the {share} of figures that some estimate lacks.")
    used = cells.any(axis=0)
    sizes = np.where(cells, study.sample_sizes, 0)[:, used].sum(axis=0) / cells.sum(axis=0)[used]
    return Contest(quantity, shared, sizes, rankings, tuple(remarks))


def _rankings(shared: Mapping[Key, Outcomes]) -> tuple[Ranking, ...]:
    """Squared errors of totals would be those of the largest city alone."""
    is_total = all(indicator == "total" for _, indicator in shared)
    measures = ("rrmse", "arde") if is_total else ("root_ase", "root_asde")
    rankings = []
    for goal, measure in zip(("Single areas", "Distribution"), measures, strict=True):
        scores = {key: MEASURES[measure](outcomes) for key, outcomes in shared.items()}
        ordered = dict(sorted(scores.items(), key=lambda item: item[1].value))
        rankings.append(Ranking(goal, measure, ordered))
    return tuple(rankings)


def _interval_remarks(study: Study, keys: Sequence[Key], level: float) -> Iterator[str]:
    for estimate, indicator in keys:
        found = study.measure(estimate, "coverage", indicator)
        if found.value + found.margin < level - TOLERATED_UNDERCOVERAGE:
            yield (
                f"The {100 * level:g}% intervals of `{estimate}` hold the truth in only "
                f"{found.value:.0%} of cases."
            )
        elif remark := _hidden_fault(study, (estimate, indicator), level):
            yield remark
        ratio = study.measure(estimate, "mse_ratio", indicator)
        if ratio.value - ratio.margin > TOLERATED_MSE_RATIO:
            yield f"`{estimate}` states an MSE {ratio.value:.1f} times its true one."


def _hidden_fault(study: Study, key: Key, level: float) -> str | None:
    """The group of `ok` rows that covers least, if it clearly fails where the average does not."""
    found, rows = honesty_of(study, key), groups_of(study, key)
    limits = {
        group: found[OK, group]["coverage"].value + found[OK, group]["coverage"].margin
        for group in (ALL, *BY_ESTIMATE, *BY_SIZE)
        if rows[OK, group].sum() >= FEWEST_OK_ROWS
    }
    failing = [group for group in limits if limits[group] < level - TOLERATED_UNDERCOVERAGE]
    if not failing:
        return None
    worst = ALL if ALL in failing else min(failing, key=limits.__getitem__)
    where = "" if worst == ALL else f" in {group_words(worst)}"
    return (
        f"Among the `ok` rows{where}, the intervals of `{key[0]}` hold the truth in only "
        f"{found[OK, worst]['coverage'].value:.0%} of cases."
    )
