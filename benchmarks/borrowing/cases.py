"""The panels and maps of the study, and the ways in which each is estimated."""

from benchmarks.borrowing import truths
from benchmarks.borrowing.study import Case, Keys

LOG = {"model": "fay_herriot", "transform": "log"}
ARCSINE = {"model": "fay_herriot", "transform": "arcsine"}
LOGIT = {"model": "logit_normal", "draws": 1000}
MULTINOMIAL = {"model": "multinomial", "draws": 1000}
# One period without the multinomial's sampler, which would take most of the study's time.
ONE_PERIOD = {"time": "ar1"}

AR1 = {"`ar1`": {"time": "ar1"}}
OVER_TIME = AR1 | {"`random_walk`": {"time": "random_walk"}}
UNSCALED = {"`ar1`, `period_scales = false`": {"time": "ar1", "period_scales": False}}
PANEL: dict[str, Keys] = {
    "`ar1`": {"time": "ar1", "sampling_correlation": [0.5**lag for lag in range(1, 6)]},
    "`ar1`, correlation ignored": {"time": "ar1"},
}
OVER_SPACE = {"`bym2`": {"space": "bym2"}, "`sar`": {"space": "sar"}}


def cases_for(states: tuple[int, ...]) -> dict[str, dict[str, Case]]:
    """By table, then by row."""
    incomes, claims = truths.county_incomes(states), truths.county_claims(states)
    everywhere = truths.county_incomes(tuple(range(1, 57)), periods=1)
    return {
        "time": {
            "County incomes, 6 years": Case(lambda _: incomes, "amounts", 50, LOG, OVER_TIME),
            "The same, errors correlated 0.5": Case(
                lambda _: incomes, "amounts", 50, LOG, PANEL, 0.5
            ),
            "County claims, 8 years, `logit_normal`": Case(
                lambda _: claims, "counts", 100, LOGIT, OVER_TIME | UNSCALED
            ),
            "The same, `fay_herriot`, arcsine": Case(lambda _: claims, "counts", 100, ARCSINE, AR1),
            "The same, `multinomial`": Case(
                lambda _: claims, "statuses", 150, MULTINOMIAL, AR1, alone=ONE_PERIOD
            ),
            "State unemployment, 8 years, `logit_normal`": Case(
                lambda _: truths.state_unemployment(), "counts", 300, LOGIT, AR1
            ),
            "Generated rates, 8 quarters, `logit_normal`": Case(
                truths.quarterly_rates, "counts", 100, LOGIT, AR1
            ),
            "The same quarters, `multinomial`": Case(
                truths.quarterly_rates, "statuses", 150, MULTINOMIAL, AR1, alone=ONE_PERIOD
            ),
        },
        "space": {
            "Tokyo, owned homes, `logit_normal`": Case(
                lambda _: truths.tokyo("OWNH"), "counts", 15, LOGIT, OVER_SPACE
            ),
            "The same, `fay_herriot`, arcsine": Case(
                lambda _: truths.tokyo("OWNH"), "counts", 15, ARCSINE, OVER_SPACE
            ),
            "Tokyo, unemployment, `logit_normal`": Case(
                lambda _: truths.tokyo("UNEMP", 0.01), "counts", 500, LOGIT, OVER_SPACE
            ),
            "Georgia, poverty, `logit_normal`": Case(
                lambda _: truths.georgia("PctPov"), "counts", 30, LOGIT, OVER_SPACE
            ),
            "Georgia shuffled, `logit_normal`": Case(
                lambda random: truths.georgia("PctPov", random), "counts", 30, LOGIT, OVER_SPACE
            ),
            "Georgia shuffled, `fay_herriot`, arcsine": Case(
                lambda random: truths.georgia("PctPov", random), "counts", 30, ARCSINE, OVER_SPACE
            ),
            "Incomes of all counties, by state": Case(
                lambda _: everywhere,
                "amounts",
                50,
                LOG,
                {"`region_effect`": {"region_effect": "state"}},
            ),
            "Incomes of 60 counties, 40 covariates, 20 respondents": Case(
                lambda random: truths.many_covariates(states, random),
                "amounts",
                20,
                LOG,
                {"`ridge`": {"penalty": "ridge"}},
            ),
            "The same 40 covariates, 50 respondents": Case(
                lambda random: truths.many_covariates(states, random),
                "amounts",
                50,
                LOG,
                {"`ridge`": {"penalty": "ridge"}},
            ),
        },
    }
