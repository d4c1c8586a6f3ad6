"""The Python front door: the flow's steps, without Prefect and without publishing."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from comarca.errors import InputError
from comarca.methods.indicators import OwnIndicator
from comarca.pipeline import estimate_all, link_sources
from comarca.schemas.results import Results
from comarca.spec import parse_spec, read_spec

__all__ = ["Results", "estimate"]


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
    # The linked sources get no name here, so that estimate_all can free them.
    return estimate_all(checked, link_sources(checked, given), own, workers)
