"""The parameters of a Bayesian fit, and whether its chains can be trusted."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy.special import ndtr

from comarca.errors import listing
from comarca.estimation.chain.findings import Check, Findings, Note, Parameter, Series
from comarca.methods.arrays import Floats
from comarca.methods.rates import convergence
from comarca.methods.rates.convergence import CHAINS, LEAST_EFFECTIVE_DRAWS, MOST_R_HAT
from comarca.methods.rates.marginal_sampler import slices

# Among thousands of domains some would cross the parameters' limits by chance.
MOST_DOMAIN_R_HAT, LEAST_DOMAIN_DRAWS = 1.05, 100
TRACE_POINTS, DENSITY_POINTS, MOST_CHARTED = 100, 60, 12


def describe_posterior(
    chains: Mapping[str, Floats], rates: Floats, without_mean: Collection[str] = ()
) -> Findings:
    """From (C, T) draws by parameter, and (C·T, ..., D) draws of the domains' rates.

    Parameters `without_mean` have too heavy a tail for one, and are reported by their median.
    """
    findings, mixing = Findings(), {}
    for number, (name, draws) in enumerate(chains.items()):
        mixing[name] = convergence.r_hat(draws), convergence.effective_draws(draws)
        findings += Findings(checks=_mixing_checks(name, *mixing[name]))
        findings += _by_median(name, draws) if name in without_mean else _by_mean(name, draws)
        # The last parameter is one of the area effects', which mix slowest.
        is_charted = number < MOST_CHARTED or number == len(chains) - 1
        if is_charted and name not in without_mean:
            findings += Findings(series=(*_traces(name, draws), _density(name, draws)))
    return _convergence(mixing, _domain_mixing(rates)) + findings


def _by_mean(name: str, draws: Floats) -> Findings:
    sd, error = float(draws.std(ddof=1)), convergence.monte_carlo_error(draws)
    verdict = f"Geyer's Monte Carlo error of the mean, beside a posterior deviation of {sd:.2g}."
    check = Check(f"monte_carlo_error:{name}", error, verdict)
    return Findings((Parameter(name, float(draws.mean()), sd),), (check,))


def _by_median(name: str, draws: Floats) -> Findings:
    low, median, high = np.quantile(draws, ndtr([-1, 0, 1])).tolist()
    return Findings((Parameter(name, median, (high - low) / 2),))


def _mixing_checks(name: str, r_hat: float, size: float) -> tuple[Check, Check]:
    agree = "agree" if r_hat <= MOST_R_HAT else "disagree"
    enough = "Enough" if size >= LEAST_EFFECTIVE_DRAWS else "Too few"
    return (
        Check(f"r_hat:{name}", r_hat, f"The chains {agree}: {r_hat:.3f}, limit {MOST_R_HAT}."),
        Check(f"effective_draws:{name}", size, f"{enough} ({LEAST_EFFECTIVE_DRAWS} are needed)."),
    )


def _domain_mixing(rates: Floats) -> tuple[Floats, Floats]:
    """(D,) each: the worst R-hat and effective size among a domain's rates."""
    chains = rates.reshape(len(rates), -1).T
    parts = [
        convergence.r_hat_and_size(chains[rows].reshape(-1, CHAINS, len(rates) // CHAINS))
        for rows in slices(len(chains), len(rates) // CHAINS)
    ]
    r_hats, sizes = np.hstack(parts).reshape(2, -1, rates.shape[-1])
    return r_hats.max(axis=0), sizes.min(axis=0)


def _convergence(
    parameters: Mapping[str, tuple[float, float]], domains: tuple[Floats, Floats]
) -> Findings:
    r_hats, sizes = np.array(list(parameters.values())).T
    passed = (r_hats <= MOST_R_HAT) & (sizes >= LEAST_EFFECTIVE_DRAWS)
    failed = [name for name, has_passed in zip(parameters, passed, strict=True) if not has_passed]
    stuck = ~((domains[0] <= MOST_DOMAIN_R_HAT) & (domains[1] >= LEAST_DOMAIN_DRAWS))
    if stuck.any():
        failed.append(f"the rates of {stuck.sum():,} domains")
    verdict = f"The {CHAINS} chains have converged."
    if failed:
        verdict = f"The chains have not converged for {listing(failed)}. Raise `draws`."
    among = "among the parameters and the domains' rates."
    checks = (
        Check("convergence", float(not failed), verdict, bool(failed)),
        Check("r_hat", float(max(r_hats.max(), domains[0].max())), f"The largest {among}"),
        Check("effective_draws", float(min(sizes.min(), domains[1].min())), f"The fewest {among}"),
    )
    # A larger area adds up its domains, so one domain that is stuck taints every row.
    notes = (Note("the chains have not converged", status="unreliable"),) if failed else ()
    return Findings(checks=checks, notes=notes)


def _traces(name: str, draws: Floats) -> list[Series]:
    shown = np.arange(0, draws.shape[1], -(-draws.shape[1] // TRACE_POINTS))
    return [
        Series("trace", shown + 1.0, chain[shown], f"{name}, chain {number}")
        for number, chain in enumerate(draws, 1)
    ]


def _density(name: str, draws: Floats) -> Series:
    """A normal kernel with Silverman's bandwidth, reflected at the extreme draws."""
    values = draws.ravel()
    low, high = np.quantile(values, [0.001, 0.999])
    grid = np.linspace(low, high, DENSITY_POINTS)
    width = max(0.9 * values.std() * len(values) ** -0.2, np.finfo(float).eps)
    counts, edges = np.histogram(values, 4 * DENSITY_POINTS)
    middles = (edges[1:] + edges[:-1]) / 2
    centres = np.stack([middles, 2 * edges[0] - middles, 2 * edges[-1] - middles])
    kernels = np.exp(-(((grid[:, None, None] - centres) / width) ** 2) / 2).sum(axis=1)
    heights = kernels @ counts / (len(values) * width * np.sqrt(2 * np.pi))
    return Series("posterior_density", grid, heights, name)
