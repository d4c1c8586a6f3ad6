"""What `direct` takes and gives."""

from comarca.schemas.declaration import Declaration, Offer
from comarca.schemas.estimate import EstimateSpec

_OFFER = Offer(
    f"{__package__}.model", gives_any_indicator=True, has_formula=True, is_design_based=True
)

DIRECT = Declaration("direct", EstimateSpec, lambda estimate: _OFFER)
