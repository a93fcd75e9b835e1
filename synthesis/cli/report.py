"""``lmisyn report``."""

import os

import click

from .common import finish, json_option


@click.command("report")
@click.argument("file")
@click.option("--out", metavar="PAGE", help="Where to write the page (default: FILE as .html).")
@json_option
def command(file: str, out: str | None, as_json: bool) -> None:
    """Recheck a saved result and write it up as one HTML page."""
    from lmisyn.synthesis.results.reporting.page import report_and_verdict

    page = f"{os.path.splitext(file)[0]}.html" if out is None else out
    _, verdict = report_and_verdict(file, page)
    summary = {"status": verdict.status, "reason": verdict.reason, "report": page}
    finish(summary if as_json else f"{verdict.status}: wrote {page}", verdict._established)
