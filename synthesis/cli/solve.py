"""``lmisyn solve``."""

from typing import TYPE_CHECKING, Any

import click

from .common import delivers_result, solver_option, time_limit_option

if TYPE_CHECKING:
    from lmisyn.synthesis.results.result import Result


@click.command("solve")
@click.argument("problem", metavar="FILE")
@click.option(
    "--strict/--no-strict",
    default=None,
    help="Whether matrix inequalities must be definite (default) or only semidefinite.",
)
@click.option("--tolerance", type=float, help="Relative gap between the bounds (default 1e-6).")
@solver_option
@time_limit_option
@delivers_result
def command(problem: str, **options: Any) -> "Result":
    """Solve an LMI, and prove the answer.

    FILE is in SDPA's sparse format (.dat-s): minimise c'x subject to sum(x_i F_i) - F_0 >= 0.
    """
    from lmisyn.synthesis.analysis.lmi import solve

    return solve(problem, **options)
