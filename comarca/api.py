"""The Python front door: the flow's steps, without Prefect and without publishing."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from comarca.errors import InputError
from comarca.estimation.chain.job import Job
from comarca.estimation.disclosure.exposure import exposed_codes
from comarca.methods.indicators import OwnIndicator
from comarca.pipeline import estimate_all, link_sources
from comarca.schemas import results
from comarca.spec import Spec, parse_spec, read_spec

if TYPE_CHECKING:
    from comarca.publication.notebook.pictures import Pictures

__all__ = ["Results", "estimate"]


class Results(results.Results):
    """The four tables of a run, as polars frames. They hold the confidential figures too.

    Printed, or shown in a notebook, it is a summary without any area's figure.
    """

    # The spec and each estimate's exposed areas. No field, so that the fields stay the tables.
    _origin: tuple[Spec, Mapping[str, list[str]]] | None = None

    def charts(self, estimate: str | None = None, indicator: str | None = None) -> "Pictures":
        """The report's charts by name, such as `map` and `ranked`. Each has `save("x.svg")`.

        Confidential figures are left out. The map needs `geojson` in the spec's `[report]`.

        Args:
            estimate: By default the spec's last.
            indicator: By default that estimate's first.
        """
        from comarca.publication.notebook.charts import charts_of

        if self._origin is None:
            raise InputError("Charts need the spec. Use the results that comarca.estimate returns.")
        return charts_of(self, *self._origin, estimate, indicator)

    def __repr__(self) -> str:
        from comarca.publication.notebook.summary import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from comarca.publication.notebook.summary import as_html

        return as_html(self)


def estimate(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    survey: Any = None,
    register: Any = None,
    totals: Any = None,
    *,
    neighbours: Any = None,
    indicators: Mapping[str, OwnIndicator] | None = None,
    workers: int | None = None,
) -> Results:
    """Validate, link and run every estimate of a spec.

    Args:
        spec: The path of a TOML spec, or a dict with its keys.
        survey: A polars or pandas frame that stands in for the `path` of `[survey]`.
        register: Likewise for `[register]`.
        totals: Likewise for `[totals]`.
        neighbours: A frame of pairs, with the columns `domain` and `neighbour`.
        indicators: Your own indicators by name, for use in an estimate's `indicators`. Each is a
            function of one area's values in rising order, their weights, and the poverty line.
        workers: Threads for the bootstrap; by default one per core. It never changes a result.

    Raises:
        InputError: If the spec or the data cannot be used. It gives the cause and the remedy.
    """
    own = indicators or {}
    if isinstance(spec, Mapping):
        checked = parse_spec(spec, Path.cwd(), own_indicators=own)
    elif isinstance(spec, str | os.PathLike):
        checked = read_spec(spec, own)
    else:
        raise InputError("`spec` must be the path of a TOML file, or a dict with the spec's keys.")
    frames = {"survey": survey, "register": register, "totals": totals, "neighbours": neighbours}
    given = {role: frame for role, frame in frames.items() if frame is not None}
    exposed = {}

    def note_exposed(job: Job) -> None:
        exposed[job.estimate.name] = exposed_codes(job)

    # The linked sources get no name here, so that estimate_all can free them.
    tables = estimate_all(checked, link_sources(checked, given), own, workers, note_exposed)
    made = Results(**vars(tables))
    object.__setattr__(made, "_origin", (checked, exposed))
    return made
