"""`auricle simulate`."""

from dataclasses import replace
from typing import TextIO

import click
import numpy as np

from auricle.evaluation.simulation.sinus_rhythm import STATES

_SHORTEST_MS = 200


@click.command()
@click.option("--state", type=click.Choice(list(STATES)), default="normal", show_default=True)
@click.option(
    "--beats",
    type=click.IntRange(2, 10_000_000),
    default=1000,
    show_default=True,
    help="Number of intervals.",
)
@click.option(
    "--beta", type=click.FloatRange(0, 3), help="Exponent of the spectrum, in place of the state's."
)
@click.option(
    "--gamma", "gamma_ms", type=click.FloatRange(0, 1000), help="Deviation in ms, in place of the state's."
)
@click.option(
    "--mean",
    "mean_ms",
    type=click.FloatRange(_SHORTEST_MS, 3000),
    help="Mean interval in ms.  [default: 1000]",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
@click.option("--output", type=click.File("w"), default="-", metavar="PATH", help="Write to this file.")
def command(state: str, beats: int, seed: int, output: TextIO, **given: float | None) -> None:
    """Write a simulated sinus rhythm, an interval in ms a line, which `auricle analyze` reads."""
    rhythm = replace(STATES[state], **{name: value for name, value in given.items() if value is not None})
    intervals_ms = rhythm.intervals_ms(beats, np.random.default_rng(seed))
    if not intervals_ms.min() >= _SHORTEST_MS:
        raise click.UsageError(
            f"these values give an interval of {intervals_ms.min():.0f} ms, and a heart needs "
            f"{_SHORTEST_MS}: lower --gamma or raise --mean"
        )
    output.writelines(f"{interval:.3f}\n" for interval in intervals_ms)
