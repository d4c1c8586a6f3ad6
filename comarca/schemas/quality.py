"""The spec's thresholds for quality flags."""

from typing import Annotated, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from comarca.schemas.section import Section


class QualitySpec(Section):
    caution_cv: PositiveFloat = 0.165
    unreliable_cv: PositiveFloat = 0.333
    caution_rate_se: PositiveFloat | None = None
    unreliable_rate_se: PositiveFloat | None = None
    caution_respondents: NonNegativeInt = 50
    unreliable_respondents: NonNegativeInt = 20
    confidential_respondents: NonNegativeInt = 3
    confidential_population: NonNegativeInt = 10
    dominance: tuple[PositiveInt, Annotated[float, Field(gt=0, lt=1)]] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.caution_rate_se is None) != (self.unreliable_rate_se is None):
            raise ValueError("give both `caution_rate_se` and `unreliable_rate_se`, or neither.")
        if self.caution_cv > self.unreliable_cv:
            raise ValueError("`caution_cv` is above `unreliable_cv`; both are fractions, as 0.165.")
        if (self.caution_rate_se or 0) > (self.unreliable_rate_se or 0):
            raise ValueError("`caution_rate_se` is above `unreliable_rate_se`. Swap them.")
        return self
