"""``lmisyn margins``."""

from typing import TYPE_CHECKING, Any

import click

from .common import delivers_result, solver_option, time_limit_option

if TYPE_CHECKING:
    from lmisyn.synthesis.results.result import Result


def _rate(context: Any, option: Any, text: str | None) -> object:
    return text if text in (None, "any") else click.FLOAT(text, option, context)


@click.command("margins")
@click.argument("loop")
@click.option("--box", metavar="LO:HI,...", help="Prove or refute these delays; inf is allowed.")
@click.option("--delays", metavar="L,...", help="Nominal delays to grow a box around (0).")
@click.option("--rate", metavar="R|any", callback=_rate, help="Let the delays vary this fast.")
@click.option("--at", metavar="input|output", help="Side of the plant to perturb (input).")
@click.option("--method", metavar="NAME", help="auto (default), exclusion, bessel, free-weighting.")
@click.option("--order", type=int, metavar="N", help="Bessel-Legendre order (2); 1 is Wirtinger.")
@solver_option
@time_limit_option
@delivers_result
def command(loop: str, **options: Any) -> "Result":
    """Certify delay and phase margins, and measure gain and disk margins.

    LOOP is an open loop under negative unit feedback, a file saved by design or tune, or a delay
    system x' = A x + A1 x(t - L1) + A2 x(t - L2) + ... with the keys A, A1, A2, ...
    """
    from lmisyn.synthesis.analysis.margins import margins

    return margins(loop, **options)
