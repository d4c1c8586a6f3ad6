"""How a model, or a predictor that builds on one, says what it takes and what it gives."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

if TYPE_CHECKING:
    from comarca.schemas.estimate import EnsembleName, EstimateSpec, FitName, TransformName

Keys = TypeVar("Keys", bound="EstimateSpec")


@dataclass(frozen=True)
class Offer:
    """What a model does for one estimate, given its keys. Of each choice the first is the default.

    Other stages ask these questions, and never the model's name.
    """

    module: str  # which holds its `MODEL`
    words: Sequence[str] = ()  # that describe it in a manifest, after its name and fit
    fits: Sequence["FitName"] = ()
    transforms: Sequence["TransformName"] = ("none",)
    ensembles: Sequence["EnsembleName"] = ("none",)
    takes_predictor: bool = False
    gives_any_indicator: bool = False  # else means and totals
    has_formula: bool = False  # for the MSE of the whole chain
    has_residuals: bool = False  # to resample
    has_cheap_replicates: bool = True
    is_design_based: bool = False
    is_rate: bool = False
    has_categories: bool = False
    fits_units: bool = False
    smooths_area_covariates: bool = False
    needs_cells: bool = False  # it predicts unit by unit over the register
    needs_margins: bool = False


@dataclass(frozen=True)
class When(Generic[Keys]):
    """The condition under which a key has an effect."""

    words: str
    holds: Callable[[Keys], bool]


@dataclass(frozen=True)
class Declaration(Generic[Keys]):
    """One line of the table of models. It loads none of the model's numerical code."""

    name: str
    keys: type[Keys]  # the shared keys, and its family's own
    offer: Callable[[Keys], Offer]
    # Of the keys that only some models take. None stands for "always".
    takes: Mapping[str, When[Keys] | None] = field(default_factory=dict)
    conflicts: Callable[[Keys], Iterable[str]] = lambda estimate: ()
    builds_on: Sequence[str] = ()  # for a predictor: the models


def always(*keys: str) -> dict[str, None]:
    return dict.fromkeys(keys)


SIMULTANEOUS: When[Any] = When(
    'with ensemble = "simultaneous"', lambda estimate: estimate.ensemble == "simultaneous"
)
