"""What linking hands to one estimate: arrays for D domains, n respondents and p design columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from comarca.estimation.chain.findings import Findings
from comarca.methods.arrays import Bools, Floats, Ints
from comarca.methods.direct.replicates import Replication


@dataclass(frozen=True)
class Grouping:
    """Larger areas, each a set of whole domains."""

    labels: tuple[str, ...]
    of_domain: Ints  # (D,) index into labels


@dataclass(frozen=True)
class Domains:
    """Every domain that gets a row, sampled or not, in natural order of its code."""

    codes: tuple[str, ...]
    sizes: Floats | None = None  # (D,) persons, if a register or totals give them
    names: tuple[str | None, ...] | None = None
    groupings: Mapping[str, Grouping] = field(default_factory=dict)  # by column name
    empty: tuple[str, ...] = ()  # further codes of the totals, in which nobody lives


@dataclass(frozen=True, repr=False)
class SurveyDesign:
    """Strata and clusters. Without them there is one stratum, and each respondent is a cluster.

    Clusters whose respondents were all left out stay listed, since they count in the variance.
    Replicate weights give the direct variances, and the clusters where the spec names none.
    Failing both, the households are the clusters.
    """

    cluster: Ints  # (n,) index into stratum_of_cluster
    stratum_of_cluster: Ints
    is_clustered: bool = False
    replication: Replication | None = None
    household: Ints | None = None  # (n,) each within one cluster; None if all respond alone

    @property
    def clusters_are_households(self) -> bool:
        return self.household is not None and len(set(self.household)) == len(set(self.cluster))

    def of_rows(self, rows: Bools | Ints) -> "SurveyDesign":
        """The same design, for a part of the respondents."""
        replication = self.replication
        if replication is not None:
            replication = replace(replication, factors=replication.factors[rows])
        household = None if self.household is None else self.household[rows]
        cluster = self.cluster[rows]
        return replace(self, cluster=cluster, replication=replication, household=household)


@dataclass(frozen=True, repr=False)
class Sample:
    """The usable rows of the survey, sorted by domain and then by their values.

    In an area-level survey each row is one domain, and has `variance` or `trials`.
    """

    domain: Ints  # (n,) index into Domains.codes
    y: Floats  # (n,); for a multinomial (n, K) counts, which are 0 or 1 for a respondent
    x: Floats  # (n, p), without an intercept; (n, 0) for models that only use `Inputs.means`
    weight: Floats  # (n,) survey weight times `persons`; ones if the spec names neither
    persons: Floats  # (n,) household size in a household-level file, else ones
    design: SurveyDesign
    has_weights: bool = False
    variance: Floats | None = None  # (n,) of supplied direct estimates; NaN where not given
    trials: Floats | None = None  # (n,) from `trials`, or from `sample_size` beside `variance`


@dataclass(frozen=True, repr=False)
class Cells:
    """The register as m cells of identical units, sorted by domain. A cell may be one unit."""

    domain: Ints  # (m,)
    x: Floats  # (m, p)
    count: Floats  # (m,) units in the cell, respondents included
    persons: Floats | None = None  # (m,) household size of each of the cell's units
    of_respondent: Ints | None = None  # (n,) cell of each respondent linked by id, else -1


@dataclass(frozen=True, repr=False)
class ClusterSizes:
    """In persons, of the pieces into which the domains cut the register's clusters."""

    of_respondent: Floats  # (n,)
    squares: Floats  # (D,) the sum of the squared sizes


@dataclass(frozen=True, repr=False)
class Factor:
    """A categorical covariate with its margins, for calibration."""

    name: str
    levels: tuple[str, ...]
    of_respondent: Ints  # (n,) index into levels
    counts: Floats  # (D, levels) population count of every level, the reference included


@dataclass(frozen=True, repr=False)
class Curve:
    """Where the report draws the smooth function of a covariate."""

    name: str
    values: Floats  # (K,) of the covariate
    rows: Floats  # (K, p) the design there, less its mean


@dataclass(frozen=True, repr=False)
class RegisterStatus:
    """A status that the register has for everyone, respondents included."""

    labels: tuple[str, str]  # `column=value`, without it and with it
    rates: Floats  # (D,) in the population
    # (n,) 0 or 1; in a survey of counts, (n, 2) the trials and the successes that have the status.
    of_respondent: Floats


@dataclass(frozen=True, repr=False)
class Overlap:
    """Correlations between periods, for each of the response's K columns and each lag from 1."""

    of_errors: Floats  # (K, L) of a domain's sampling errors
    of_units: Floats  # (K, L) of one respondent's answers


@dataclass(frozen=True, repr=False)
class History:
    """The T periods that an estimate with `time` uses, oldest first. The last is published."""

    periods: tuple[str, ...]
    positions: Ints  # (T,) in time, from 0; a missing period leaves a gap
    earlier: tuple["Inputs", ...]  # (T − 1,) on the same domains
    is_there: Bools  # (T, D) whether the period's deliveries have the domain
    overlap: Overlap | None = None  # if respondents or clusters have codes


@dataclass(frozen=True, repr=False)
class Inputs:
    domains: Domains
    sample: Sample
    # `covariate`, `covariate=level` or `a:b`. Area covariates come last, unless they are smoothed.
    columns: tuple[str, ...]
    means: Floats | None  # (D, p) population means of the columns, after any `logit`
    smoothed: Floats | None = None  # (D, q) area covariates of a semiparametric model
    offset: Floats | None = None  # (D,) after any `logit`
    cells: Cells | None = None  # if the estimate `needs_cells`
    coarser_cells: Cells | None = None  # at half the resolution, if the register was condensed
    cluster_sizes: ClusterSizes | None = None  # if the register knows the clusters
    # (n,) the response with a tail one standard error heavier, if top-coded values were imputed
    heavier_tail: Floats | None = None
    factors: tuple[Factor, ...] = ()  # for the predictor frequency_calibrated
    categories: tuple[str, ...] = ()  # the K categories of a multinomial response
    curves: tuple[Curve, ...] = ()  # of `smooth_covariates`
    findings: Findings = field(default_factory=Findings)  # such as respondents left out
    history: History | None = None
    neighbours: Ints | None = None  # (E, 2) pairs of domains, each once
    mean_variances: Floats | None = None  # (D, p) of `means`, from `covariate_variances`
    status: RegisterStatus | None = None
