"""`auricle design-series`."""

import json
from typing import Any

import click

from auricle.cli._print_tables import print_tables
from auricle.core.model.study import Table
from auricle.core.screening_series import MAX_MEASUREMENTS, Design, Population, design_series, recalls
from auricle.errors import InputError

Rule = tuple[int, int]  # cut-off, measurements


def _numbers(_context: click.Context, _option: click.Parameter, text: str) -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers such as 0.7,0.2,0.1") from None


def _rules(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> list[Rule]:
    try:
        return [(int(cutoff), int(count)) for cutoff, count in (text.split("/") for text in texts)]
    except ValueError:
        raise click.BadParameter("write 7 of 11 as 7/11") from None


@click.command("design-series")
@click.option(
    "--prevalence",
    required=True,
    callback=_numbers,
    metavar="A,B,C",
    help="Each class's share, lowest first.",
)
@click.option(
    "--positive-rate",
    required=True,
    callback=_numbers,
    metavar="A,B,C",
    help="Each class's chance of a positive result in one recording.",
)
@click.option("--min-recall", type=float, help="The least recall on both sides of every class boundary.")
@click.option(
    "--rule", multiple=True, callback=_rules, metavar="C/N", help="Show the recalls of C of N positive."
)
@click.option("--format", "form", type=click.Choice(["text", "markdown", "json"]), default="text")
def command(
    prevalence: tuple[float, ...],
    positive_rate: tuple[float, ...],
    min_recall: float | None,
    rule: list[Rule],
    form: str,
) -> None:
    """Find the fewest recordings, and the counts of positives among them, that tell ordered classes apart."""
    if min_recall is None and not rule:
        raise click.UsageError("give --min-recall to find a rule, or --rule to measure one")
    try:
        population = Population(shares=prevalence, positive_rates=positive_rate)
        design = None if min_recall is None else design_series(population, min_recall)
        found = [(cutoff, design.measurements) for cutoff in design.cutoffs] if design else []
        measured = {each: recalls(population, *each) for each in [*found, *rule]}
    except InputError as error:
        raise click.UsageError(str(error)) from None

    if form == "json":
        click.echo(json.dumps(_document(design, measured)))
        return
    if min_recall is not None:
        click.echo(_verdict(design, min_recall) + ("\n" if measured else ""))
    if measured:
        print_tables([_table(measured, len(prevalence))], form)


def _document(design: Design | None, measured: dict[Rule, list[tuple[float, float]]]) -> dict[str, Any]:
    return {
        "measurements": design and design.measurements,
        "cutoffs": design and design.cutoffs,
        "rules": [
            {"cutoff": cutoff, "measurements": count, "recalls": [{"below": b, "above": a} for b, a in sides]}
            for (cutoff, count), sides in measured.items()
        ],
    }


def _verdict(design: Design | None, min_recall: float) -> str:
    if design is None:
        return f"No rule of up to {MAX_MEASUREMENTS} measurements gives every recall {min_recall:g} or more."
    steps = ", ".join(f"class {k} from {cutoff}" for k, cutoff in enumerate(design.cutoffs, start=2))
    plural = "s" * (design.measurements > 1)
    return f"Take {design.measurements} measurement{plural} and count the positives: {steps}."


def _table(measured: dict[Rule, list[tuple[float, float]]], classes: int) -> Table:
    def side(first: int, last: int) -> str:
        return f"class {first}" if first == last else f"classes {first}-{last}"

    rows = []
    for (cutoff, count), sides in measured.items():
        row = {"rule": f"{cutoff} of {count}"}
        for k, (below, above) in enumerate(sides, start=1):
            row |= {side(1, k): f"{100 * below:.1f}", side(k + 1, classes): f"{100 * above:.1f}"}
        rows.append(row)
    return Table(
        title="Recall (%) on each side of each class boundary",
        rows=tuple(rows),
        note="Exact if one patient's results are independent. Where they tend to agree, recalls are lower.",
    )
