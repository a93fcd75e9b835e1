"""``lmisyn pair``."""

from typing import TYPE_CHECKING, Any

import click

from .common import INDICES, delivers_result

if TYPE_CHECKING:
    from lmisyn.synthesis.results.result import Result


@click.command("pair")
@click.argument("plant")
@click.option(
    "--pairing",
    type=INDICES,
    metavar="J,J,...",
    help="Examine this pairing: the input for each output, from 0.",
)
@click.option("--top", type=int, metavar="N", help="How many pairings to rank (default 10).")
@delivers_result
def command(plant: str, **options: Any) -> "Result":
    """Pair outputs with inputs for decentralised control."""
    from lmisyn.synthesis.analysis.pairing import pair

    return pair(plant, **options)
