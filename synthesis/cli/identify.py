"""``lmisyn identify``."""

from typing import TYPE_CHECKING, Any

import click

from .common import NUMBERS, delivers_result, time_limit_option

if TYPE_CHECKING:
    from lmisyn.synthesis.results.result import Result


def _interval(text: str) -> tuple[float, float]:
    low, colon, high = text.partition(":")
    return click.FLOAT(low), click.FLOAT(high if colon else low)


@click.command("identify")
@click.argument("log")
@click.option("--inputs", metavar="A,B", help="Input columns (default: u, u1, u2, ...).")
@click.option("--outputs", metavar="C,D", help="Output columns (default: y, y1, y2, ...).")
@click.option("--time", metavar="NAME", help="Time column (default: t, time or timestamp).")
@click.option("--dt", type=float, help="Sampling interval, in place of a time column.")
@click.option("--decimal", metavar="point|comma", help="Decimal mark, if the file hides it.")
@click.option("--input-before", type=NUMBERS, metavar="U,U", help="Inputs before the first row.")
@click.option("--method", metavar="NAME", help="refined (default) or integral.")
@click.option("--order", type=int, metavar="N", help="Poles of each element.")
@click.option("--zeros", type=int, metavar="M", help="Zeros of each element.")
@click.option("--delay", type=_interval, metavar="LO:HI", help="Range of the delays.")
@click.option("--drift", type=int, metavar="Q", help="Degree of the drift; 0 is an offset.")
@click.option("--at-rest/--not-at-rest", default=None, help="Whether the log starts at rest.")
@time_limit_option
@delivers_result
def command(log: str, **options: Any) -> "Result":
    """Identify a transfer matrix with delays from a log: CSV, .xlsx or .mat.

    Orders, delays, drift and initial state are chosen from the data unless given. The file from
    --out serves as a plant file.
    """
    from lmisyn.synthesis.analysis.identification import identify

    return identify(log, **options)
