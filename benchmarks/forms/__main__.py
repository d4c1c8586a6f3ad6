"""python -m benchmarks.forms [--samples N] [--only WORD] [--write]"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.forms.trials import TRIALS, Trial
from benchmarks.tables import filled, table
from comarca.methods.arrays import Floats

PAGE = Path(__file__).parents[2] / "docs" / "choosing.md"
HEADER = ("option", "world", "error", "bias", "range", "coverage", "worst fifth", "MSE ratio")
FIRST_SEED = 1000  # the tests use lower ones
REPLICATES = 50


def row(trial: Trial, samples: int) -> list[str]:
    drawn = np.stack([_one(trial, FIRST_SEED + k) for k in range(samples * trial.repeats)], axis=1)
    truth, without, told, value, mse, lower, upper = drawn  # (samples, D) each

    def error(values: Floats) -> float:
        return float(np.sqrt(np.mean((values - truth) ** 2)))

    relative = f"**{error(value) / error(without):.2f}**"
    if trial.told is not None:
        relative += f" ({error(value) / error(told):.2f})"
    covered = (lower <= truth) & (truth <= upper)
    by_estimate = np.take_along_axis(covered, value.argsort(axis=1), axis=1)
    worst = min(fifth.mean() for fifth in np.array_split(by_estimate, 5, axis=1))
    biases = (f"{v.mean() / truth.mean() - 1:+z.1%}".replace("-", "−") for v in (without, value))
    ranges = (np.ptp(v, axis=1).mean() / np.ptp(truth, axis=1).mean() for v in (without, value))
    return [
        trial.option,
        trial.setting,
        relative,
        " → ".join(biases),
        " → ".join(f"{share:.2f}" for share in ranges),
        f"{covered.mean():.0%}",
        f"{worst:.0%}",
        f"{mse.mean() / error(value) ** 2:.2f}",
    ]


def _one(trial: Trial, seed: int) -> Floats:
    world = trial.draw(seed)
    without = world.values(**trial.without)
    told = without if trial.told is None else world.values(**trial.told)
    found = world.run(**trial.keys, replicates=REPLICATES).estimates
    return np.vstack(
        [world.truth, without, told, found["value", "mse", "lower", "upper"].to_numpy().T]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=12)
    parser.add_argument("--only", default="", help="the trials whose option or world has this word")
    parser.add_argument("--write", action="store_true", help=f"put their rows in {PAGE.name}")
    arguments = parser.parse_args()
    found = {}
    for trial in (t for t in TRIALS if arguments.only in f"{t.option} {t.setting}"):
        found[trial.option, trial.setting] = cells = row(trial, arguments.samples)
        print(" | ".join(cells), flush=True)
    if arguments.write:
        page = PAGE.read_text()
        lines = (line.strip("| ").split(" | ") for line in page.splitlines())
        found = {(own[0], own[1]): own for own in lines if len(own) == len(HEADER)} | found
        rows = [found[key] for t in TRIALS if (key := (t.option, t.setting)) in found]
        PAGE.write_text(filled(page, {"forms": table(HEADER, rows)}))


if __name__ == "__main__":
    main()
