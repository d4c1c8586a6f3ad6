"""The spec's section on evaluation by repeated sampling."""

from typing import Literal, Self

from pydantic import Field, PositiveInt, model_validator

from comarca.schemas.estimate import MOST_REPLICATES
from comarca.schemas.section import Section, Text

MOST_SAMPLES = 10_000


class OutliersSpec(Section):
    """Errors put into each sample, as in Veijanen and Lehtonen (2011). The truth has none."""

    share: float = Field(0.01, gt=0, lt=1)
    size: float = Field(25, gt=0, allow_inf_nan=False)  # what is added, in means of the response


class InformativeSpec(Section):
    """The half of the register that is lower in `column` is drawn at `rate` times the chance."""

    column: Text
    rate: float = Field(0.5, ge=0.01, le=100)


class EvaluationSpec(Section):
    samples: int = Field(50, ge=2, le=MOST_SAMPLES)
    sampling: Literal["domain_sizes", "simple", "stratified"] = "domain_sizes"
    sample_size: PositiveInt | None = None
    strata: Text | None = None
    allocation: Literal["proportional", "equal"] = "proportional"
    cluster: Text | None = None
    household: Text | None = None
    per_cluster: PositiveInt | None = None
    weight_spread: float = Field(0, ge=0, le=2)
    informative: InformativeSpec | None = None
    stand_ins: dict[Text, Text] = Field(default_factory=dict)  # register column, by response
    outliers: OutliersSpec | None = None
    estimates: tuple[Text, ...] | None = Field(None, min_length=1)
    replicates: int | None = Field(None, ge=0, le=MOST_REPLICATES)
    size_classes: tuple[PositiveInt, ...] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.sampling != "stratified" and (self.strata or self.allocation != "proportional"):
            raise ValueError(
                '`strata` and `allocation` have no effect without sampling = "stratified". Add it.'
            )
        if self.per_cluster and not self.cluster:
            raise ValueError("`per_cluster` has no effect without `cluster`. Name that column.")
        if self.replicates == 1:
            raise ValueError("`replicates` is 0, to skip the bootstrap, or at least 2.")
        return self
