"""Options and output that the commands share."""

import functools
import sys
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import NoReturn

import click

import lmisyn
from lmisyn.problems.errors import InputError
from lmisyn.synthesis.results.console import printable
from lmisyn.synthesis.results.output import plain, require_writable, to_json

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
solver_option = click.option("--solver", help="cvxopt (default), clarabel, qics or mosek.")
time_limit_option = click.option("--time-limit", type=float, metavar="S", help="Budget in seconds.")
seed_option = click.option("--seed", type=int, help="Seed for everything random (default 0).")
nmeas_option = click.option("--nmeas", type=int, help="How many of the last outputs are measured.")
ncon_option = click.option("--ncon", type=int, help="How many of the last inputs are controls.")
progress_option = click.option(
    "--progress/--no-progress",
    default=lambda: sys.stderr.isatty(),
    help="Default: if on a terminal.",
)


class Listed(click.ParamType):
    """Values with commas between them. With ``bare``, a lone value stands for itself."""

    def __init__(
        self, name: str, read: Callable[[str], object], example: str, bare: bool = False
    ) -> None:
        self.name, self.read, self.example, self.bare = name, read, example, bare

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> object:
        try:
            items = [self.read(item.strip()) for item in value.split(",")]
        except ValueError:
            self.fail(f"{value!r:.60} is not like {self.example}", param, ctx)
        return items[0] if self.bare and len(items) == 1 else items


NUMBERS = Listed("x[,x...]", float, "1.5 or 1.5,2")
INDICES = Listed("i[,j...]", int, "0 or 0,2")


def delivers_result(compute: Callable[..., "lmisyn.Result"]) -> Callable[..., None]:
    """Give a command --json, --out and its exit status.

    ``compute`` gets only the options that the user gave, so defaults live in the Python API alone.
    """

    @json_option
    @click.option("--out", metavar="FILE", help="Save the result, for verify and report.")
    @functools.wraps(compute)
    def run(as_json: bool, out: str | None, **options: object) -> None:
        if out is not None:
            require_writable(out)
            _spare_inputs(Path(out), options)
        with redirect_stdout(sys.stderr):  # whatever a solver prints must not spoil the JSON
            result = compute(**{k: v for k, v in options.items() if v is not None and v != ()})
        if out is not None:
            result.save(out)
        finish(result.to_dict() if as_json else str(result), result.ok)

    return run


def finish(answer: str | Mapping[str, object], success: bool) -> NoReturn:
    """Print text, or else one JSON object, and exit."""
    click.echo(printable(answer) if isinstance(answer, str) else to_json(plain(answer)).rstrip())
    click.get_current_context().exit(0 if success else 1)


def _spare_inputs(out: Path, options: dict[str, object]) -> None:
    for value in options.values():
        for name in value if isinstance(value, tuple) else (value,):
            if isinstance(name, str) and out.is_file() and Path(name).resolve() == out.resolve():
                raise InputError(f"--out {out} would overwrite an input file")
