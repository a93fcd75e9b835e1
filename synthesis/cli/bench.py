"""``lmisyn bench``."""

from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Any

import click
from click.decorators import FC

import lmisyn

from .common import INDICES, Listed, delivers_result, progress_option

_WORDS = Listed("a[,b...]", str, "hinf,h2")


def _axis(name: str, text: str, kind: Listed = _WORDS) -> Callable[[FC], FC]:
    """An option that may be repeated, or hold a list such as ``hinf,h2``."""
    return click.option(
        name, type=kind, multiple=True, callback=lambda _, __, lists: (*chain(*lists),), help=text
    )


@click.command("bench")
@click.argument("plants", nargs=-1, required=True)
@_axis("--objective", "Any objectives of design; hinf by default.")
@_axis("--method", "Any of auto (default), ilmi, ccl, ccp and slack.")
@_axis("--solver", "Any of cvxopt (default), clarabel, qics and mosek.")
@_axis("--seed", "Seeds (default 0).", INDICES)
@click.option("--controller", help="static (default), pi, pd or pid.")
@click.option("--tau", type=float, metavar="T", help="Derivative filter time.")
@click.option("--order", type=int, metavar="N", help="States of a dynamic controller.")
@click.option("--diagonal", is_flag=True, default=None, help="One loop for each measurement.")
@click.option("--max-gain", type=float, help="Limit on every entry of the gains.")
@click.option("--max-states", type=int, metavar="N", help="Leave out larger plants.")
@click.option("--time-limit", type=float, metavar="S", help="Budget of each case (default 10).")
@click.option("--hard-limit", type=float, metavar="S", help="When a case's process is killed.")
@click.option("--reference", metavar="CSV", help="A table of values to compare with.")
@click.option("--journal", metavar="FILE", help="Save rows as they finish, and resume from them.")
@click.option("--csv", metavar="FILE", help="Write the rows for a spreadsheet.")
@click.option("--profiles", metavar="FILE", help="Draw performance profiles (.png, .svg, .pdf).")
@click.option("--jobs", type=int, help="Cases to run at once (default 1).")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to run the cases on.")
@progress_option
@delivers_result
def command(plants: tuple[str, ...], **options: Any) -> "lmisyn.Result":
    """Compare methods and solvers over many plants.

    PLANTS are folders, files, names from the catalogue, or the word catalogue; or SDPA files
    (.dat-s) and their folders, to set what each solver says beside what is proved. With --out FILE
    or --csv FILE, rows are saved in FILE.journal as they finish, and the same command resumes.
    """
    out = click.get_current_context().params["out"]
    others = (options[name] for name in ("csv", "journal", "profiles") if name in options)
    if out is not None and Path(out).resolve() in (Path(name).resolve() for name in others):
        raise click.UsageError(f"--out and another option both name {out}")
    if saved := out or options.get("csv"):
        path = Path(saved).resolve() if Path(saved).is_symlink() else Path(saved)
        if path.is_file() or not Path(saved).exists():  # a device has no journal beside it
            options.setdefault("journal", f"{path}.journal")
    return lmisyn.bench(list(plants), **options)
