"""Jobs built straight from arrays, for tests of the chain that need no files and no linking."""

import numpy as np

from comarca.estimation.chain.inputs import Cells, Domains, Inputs, Sample, SurveyDesign
from comarca.estimation.chain.job import Job
from comarca.estimation.models import Estimate
from comarca.methods.arrays import group_means


def make_job(domain, y, x=None, *, weight=None, sizes=None, means=None, register=None, **keys):
    """`register` is (domain, x) by unit, sorted by domain, and then gives sizes and means.

    Other keywords are the estimate's keys, or `seed`, `level`, `groupings`, `smoothed`,
    `variance` and `trials` as arrays.
    """
    order = np.argsort(domain, kind="stable")
    n = len(domain)
    x = np.empty((n, 0)) if x is None else x
    cells = None
    if register is not None:
        cells = Cells(register[0], register[1], np.ones(len(register[0])))
        sizes = np.bincount(cells.domain).astype(float)
        means = group_means(cells.x.T, cells.count, cells.domain, len(sizes)).T
    count = domain.max() + 1 if sizes is None else len(sizes)
    by_row = {key: keys[key][order] for key in ("variance", "trials") if key in keys}
    sample = Sample(
        domain[order],
        np.asarray(y, dtype=float)[order],
        x[order],
        np.ones(n) if weight is None else weight[order],
        np.ones(n),
        SurveyDesign(np.arange(n), np.zeros(n, dtype=np.int64)),
        has_weights=weight is not None,
        **by_row,
    )
    if means is None and x.shape[1] == 0:
        means = np.empty((count, 0))
    columns = tuple(f"x{k + 1}" for k in range(x.shape[1] if means is None else means.shape[1]))
    domains = Domains(tuple(map(str, range(count))), sizes, groupings=keys.pop("groupings", {}))
    smoothed = keys.pop("smoothed", None)
    if smoothed is not None:
        keys["area_covariates"] = [f"w{k + 1}" for k in range(smoothed.shape[1])]
    settings = {key: keys.pop(key) for key in ("seed", "level", "quality") if key in keys}
    table = {"name": "test", "response": "y"} | keys | {key: key for key in by_row}
    inputs = Inputs(domains, sample, columns, means, smoothed, cells=cells)
    return Job(Estimate.model_validate(table), inputs, **settings)
