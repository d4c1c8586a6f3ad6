"""The evaluation's flow: every estimate of a spec on repeated samples from its register."""

from prefect import flow

from comarca.evaluation.evaluation import Evaluation
from comarca.flows.runners import workforce
from comarca.spec import read_spec
from comarca.tasks import evaluating
from comarca.tasks.step import Sealed, discreet, say

_MOST_CHUNKS = 20


@flow(persist_result=False, flow_run_name="{title}")
@discreet
def evaluate(
    spec: str,
    title: str,
    period: str,
    output: str,
    samples: int | None = None,
    workers: int | None = None,
) -> Sealed[Evaluation]:
    """Treat the register as the truth, and measure how close each estimate comes to it."""
    settings = read_spec(spec)
    samples = samples or settings.evaluation.samples
    keys = settings.evaluation.model_copy(update={"samples": samples})
    settings = settings.model_copy(update={"evaluation": keys})
    population = evaluating.read_population(Sealed(settings), period)
    with workforce(workers, None) as force:
        size = -(-samples // max(_MOST_CHUNKS, 2 * force.width))
        lasts = [*range(size, samples, size), samples]
        chunks = [
            force.runner.submit(
                evaluating.run_samples, {"first": start + 1, "last": last, "population": population}
            )
            for start, last in zip([0, *lasts], lasts, strict=False)
        ]
        for chunk, last in zip(chunks, lasts, strict=True):
            chunk.result()
            say(f"Estimated from {last:,} of {samples:,} samples.")
    evaluation = evaluating.measure(title, population, [chunk.result() for chunk in chunks])
    evaluating.write(evaluation, output)
    return evaluation
