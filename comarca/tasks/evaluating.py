"""The tasks of an evaluation. Only measures over many areas leave them."""

from collections.abc import Sequence
from pathlib import Path

from comarca.deliveries.locate import find_deliveries
from comarca.evaluation.evaluation import Evaluation, evaluate, save
from comarca.evaluation.population import Population, population_of
from comarca.evaluation.trial import Record, record_sample
from comarca.markup import markdown_list, markdown_table
from comarca.spec import Spec
from comarca.tasks import artifacts
from comarca.tasks.step import Sealed, say, step


@step("take the register as the truth")
def read_population(spec: Sealed[Spec], period: str) -> Sealed[Population]:
    population = population_of(spec.value.at(period), find_deliveries(spec.value, period))
    for label, text in population.setting.items():
        say(f"{label}: {text}.")
    return Sealed(population)


@step("samples {first} to {last}")
def run_samples(first: int, last: int, population: Sealed[Population]) -> Sealed[list[Record]]:
    draw = population.value
    return Sealed([record_sample(draw.spec, draw, number) for number in range(first - 1, last)])


@step("measure")
def measure(
    title: str, population: Sealed[Population], chunks: Sequence[Sealed[list[Record]]]
) -> Sealed[Evaluation]:
    records = [record for chunk in chunks for record in chunk.value]
    return Sealed(evaluate(title, population.value, records))


@step("write")
def write(evaluation: Sealed[Evaluation], folder: str) -> None:
    save(evaluation.value, Path(folder))
    found = evaluation.value
    parts = [
        "\n\n".join([*map(markdown_table, found.tables(contest)), markdown_list(contest.sentences)])
        for contest in found.contests
    ]
    artifacts.add(
        "evaluation", f"Evaluation of {found.title}", markdown_list(found.cautions), *parts
    )
