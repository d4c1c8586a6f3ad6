"""Times svy-sae's warm run of a job, in the peers' own environment, and prints it as JSON."""

import json
import sys
import time
from pathlib import Path
from typing import Any

import polars as pl
from svy_sae.core.enumerations import Indicator
from svy_sae.models import UnitLevel

INDICATORS = {
    Indicator.MEAN: "mean",
    Indicator.POVERTY_HEADCOUNT: "poverty_rate",
    Indicator.POVERTY_GAP: "fgt1",
    Indicator.GINI: "gini",
    Indicator.QSR: "s80_s20",
}


def run(folder: Path, predictor: str, replicates: int, poverty_line: float) -> dict[str, Any]:
    source = "totals" if predictor == "linear" else "register"
    survey, known = (pl.read_parquet(folder / f"{name}.parquet") for name in ("survey", source))
    covariates = [name for name in survey.columns if name not in ("domain", "income")]
    common = {"x": covariates, "area": "domain", "pop_data": known, "n_reps": replicates}
    for _ in ("cold", "warm"):
        start = time.perf_counter()
        model = UnitLevel(survey)
        if predictor == "linear":
            result = model.eblup("income", **common, pop_size="size", mse="bootstrap", rstate=1)
        else:
            result = model.ebp(
                "income",
                **common,
                transformation="log",
                indicators=list(INDICATORS),
                threshold=poverty_line,
                n_mc=50,
                rstate=1,
            )
        seconds = time.perf_counter() - start
    figures = [(str(p.area), INDICATORS.get(p.indicator), float(p.pred)) for p in result.prediction]
    return {"seconds": seconds, "figures": figures}


if __name__ == "__main__":
    print(json.dumps(run(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]), float(sys.argv[4]))))
