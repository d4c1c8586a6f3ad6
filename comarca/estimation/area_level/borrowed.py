"""Fay-Herriot with strength from other periods, neighbours, regions, or many covariates."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from comarca.estimation.area_level.data import AreaData
from comarca.estimation.area_level.fay_herriot import in_range, is_share, skewed_bounds
from comarca.estimation.area_level.panel import problem_of
from comarca.estimation.borrowing.changes import with_time
from comarca.estimation.borrowing.fit import Borrowed, borrow
from comarca.estimation.borrowing.periods import period_jobs
from comarca.estimation.chain.areas import require_sizes
from comarca.estimation.chain.benchmark import benchmarked
from comarca.estimation.chain.ensembles.spread import ensemble_series, spread_ensemble
from comarca.estimation.chain.findings import Findings, Note
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures, Model, Prediction
from comarca.methods.area_level.scales import SCALES
from comarca.methods.arrays import Floats, divide
from comarca.methods.borrowing.counts import normal_points

# For the errors of larger areas, which depend on how their domains' errors go together.
MOST_DRAWS, FEWEST_DRAWS, MOST_DRAWN_VALUES = 4000, 500, 20_000_000


@dataclass(frozen=True, repr=False)
class PanelFit:
    data: list[AreaData]  # by period
    sizes: Floats  # (D,) of the domains' effects, against a typical one
    borrowed: Borrowed


def fit(job: Job) -> PanelFit:
    data, sizes, problem, findings = problem_of(job)
    room = MOST_DRAWN_VALUES // (job.domain_count * (1 + len(job.estimate.changes)))
    draws = int(np.clip(room, FEWEST_DRAWS, MOST_DRAWS)) * bool(job.estimate.aggregate)
    found = borrow(job, problem, draws)
    mean, column, spread = found.mean * sizes[:, None, None], sizes[:, None], sizes[:, None]
    if (levels := data[-1].levels) is not None:  # errors grow with the domain's own level
        spread = column * np.sqrt(levels.dispersion(mean[:, -1, 0]))[:, None]
    borrowed = Borrowed(
        mean,
        found.covariance * (spread**2).reshape(-1, 1, 1, 1, 1),
        found.synthetic * column,
        {k: mean[:, k] + (own - found.mean[:, k]) * spread for k, own in found.draws.items()},
        found.findings + findings,
    )
    return PanelFit(data, sizes, borrowed)


def predict(job: Job, fitted: PanelFit) -> Prediction:
    periods = [_Period(own, fitted, number) for number, own in enumerate(period_jobs(job))]
    now, data = periods[-1], fitted.data[-1]
    unbounded = _spread(job, fitted) if job.estimate.ensemble != "none" else now.moments()[0]
    value = now.published(unbounded)
    text = "the linear model left the indicator's range, and was cut to it"
    findings = Findings(notes=(Note(text, ~job.is_census & (value != unbounded), "caution"),))
    findings += ensemble_series(job, data.indicator, now.best(), value)
    findings = data.findings + fitted.borrowed.findings + findings
    prediction = Prediction(_levels(now, value), findings, {data.indicator: data.directs.value})
    return with_time(
        job,
        prediction,
        lambda period: periods[period].summary(value if periods[period] is now else None),
        lambda period: _changes(now, periods[period]),
    )


@dataclass(frozen=True, repr=False)
class _Period:
    job: Job
    fitted: PanelFit
    number: int

    @property
    def data(self) -> AreaData:
        return self.fitted.data[self.number]

    def on_scale(self) -> tuple[Floats, Floats]:
        """(D,) each: the prediction and its MSE."""
        borrowed = self.fitted.borrowed
        return borrowed.mean[:, self.number, 0], borrowed.variance(self.number)[:, 0, 0]

    def moments(self) -> tuple[Floats, Floats]:
        return SCALES[self.job.estimate.scale].moments(*self.on_scale())

    def published(self, values: Floats) -> Floats:
        bounded = in_range(self.job, self.data, values)
        return np.where(self.job.is_census, self.data.directs.value, bounded)

    def best(self) -> Floats:
        return self.published(self.moments()[0])

    def by_area(self, by_domain: Floats) -> dict[str, Floats]:
        return self.job.areas.linear(self.job.estimate.indicators, by_domain)

    def truths(self, on_scale: Floats) -> dict[str, Floats]:
        """(..., A) from (..., D) values that the truth may have on the model's scale."""
        values = SCALES[self.job.estimate.scale].back(on_scale)
        return self.by_area(np.where(self.job.is_census, self.data.directs.value, values))

    def final(self, by_domain: Floats) -> dict[str, Floats]:
        """(A,) after the benchmark."""
        direct = {self.data.indicator: self.data.directs.value[None]}
        moved = benchmarked(self.job, self.by_area(by_domain[None]), direct)
        return {name: values[0] for name, values in moved.items()}

    def size(self, indicator: str) -> Floats | float:
        return require_sizes(self.job.inputs.domains, "A total") if indicator == "total" else 1.0

    def summary(self, value: Floats | None = None) -> dict[str, Figures]:
        """(D,) the final figures of the domains with their MSE."""
        (mean, variance), domains = self.moments(), slice(self.job.domain_count)
        mean = np.where(self.job.is_census, self.data.directs.value, mean)
        found = {}
        for name, final in self.final(self.best() if value is None else value).items():
            size = self.size(name)
            mse = np.where(self.job.is_census, 0.0, variance) * size**2
            found[name] = Figures(final[domains], mse + (final[domains] - mean * size) ** 2)
        return found


def _spread(job: Job, fitted: PanelFit) -> Floats:
    """The effects' variance is what it is expected to be over these domains, in this period."""
    borrowed, sizes = fitted.borrowed, fitted.sizes
    theta, variances = borrowed.mean[:, -1, 0], borrowed.variance(-1)[:, 0, 0]
    effects = divide(theta - borrowed.synthetic[:, 0], sizes, 0.0)
    spread = np.array([effects.var(ddof=1) + np.mean(variances / sizes**2)])
    given = (theta[None], effects[None], spread, variances[None], [job.stream("ties")], sizes)
    return SCALES[job.estimate.scale].back(spread_ensemble(job, *given)[0])


def _levels(now: _Period, value: Floats) -> dict[str, Figures]:
    """The chain benchmarks them next, and adds the squared move to the MSE. So that is left out."""
    job, (theta, on_scale), scale = now.job, now.on_scale(), SCALES[now.job.estimate.scale]
    reach = np.outer([-1, 1], ndtri((1 + job.level) / 2) * np.sqrt(on_scale))
    centres = {"none": now.best(), "log": theta, "arcsine": theta.clip(0, np.pi / 2)}
    bounds = scale.back(centres[job.estimate.scale] + reach)
    if now.data.levels is not None and is_share(job, now.data):
        bounds = skewed_bounds(job, now.best(), now.moments()[1], bounds)
    bounds = np.where(job.is_census, value, bounds)
    drawn = now.fitted.borrowed.draws.get(now.number)
    truths = {} if drawn is None else now.truths(drawn[..., 0])
    values, finals, figures = now.by_area(value), now.final(value), {}
    for name, own in now.summary(value).items():
        figure = _with_larger_areas(
            job, Figures(finals[name], own.mse, bounds * now.size(name)), truths.get(name)
        )
        mse = np.asarray(figure.mse) - (finals[name] - values[name]) ** 2
        is_rate = now.data.directs.is_rate and name != "total"
        figures[name] = Figures(values[name], mse, figure.bounds, is_rate=is_rate)
    return figures


def _changes(now: _Period, then: _Period) -> dict[str, Figures]:
    """A domain's error is integrated over the normal law of its two periods."""
    job, borrowed, both = now.job, now.fitted.borrowed, [then.number, now.number]
    covariance = borrowed.covariance[:, :, 0, :, 0][:, both][:, :, both]
    points, weights = normal_points(borrowed.mean[:, both, 0], covariance)

    def differences(before: Floats, after: Floats) -> dict[str, Floats]:
        earlier = then.truths(before)
        return {name: later - earlier[name] for name, later in now.truths(after).items()}

    at_points, domains = differences(points[..., 0], points[..., 1]), slice(job.domain_count)
    drawn = differences(*(borrowed.draws[k][..., 0] for k in both)) if borrowed.draws else {}
    earlier, figures = then.final(then.best()), {}
    for name, later in now.final(now.best()).items():
        value, own = later - earlier[name], at_points[name][:, domains]
        mse = weights @ (own - value[domains]) ** 2
        bounds = value[domains] + np.outer([-1, 1], ndtri((1 + job.level) / 2) * np.sqrt(mse))
        figures[name] = _with_larger_areas(job, Figures(value, mse, bounds), drawn.get(name))
    return figures


def _with_larger_areas(job: Job, figure: Figures, truths: Floats | None) -> Figures:
    """From the errors of the domains, and (S, A) draws."""
    if truths is None:
        return figure
    larger, tail = slice(job.domain_count, None), (1 - job.level) / 2
    mse = ((truths[:, larger] - figure.value[larger]) ** 2).mean(axis=0)
    bounds = np.quantile(truths[:, larger], [tail, 1 - tail], axis=0)
    return replace(
        figure,
        mse=np.concatenate([np.asarray(figure.mse), mse]),
        bounds=np.hstack([np.asarray(figure.bounds), bounds]),
    )


MODEL = Model(fit, predict)
