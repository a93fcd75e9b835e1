"""``lmisyn report``."""

import os

import click

from lmisyn.synthesis.results.output import to_json

from .common import json_option


@click.command("report")
@click.argument("file")
@click.option("--out", metavar="PAGE", help="Where to write the page (default: FILE as .html).")
@json_option
def command(file: str, out: str | None, as_json: bool) -> None:
    """Recheck a saved result and write it up as one HTML page."""
    from lmisyn.synthesis.results.reporting.page import report_and_verdict
    from lmisyn.verify import Status

    page = f"{os.path.splitext(file)[0]}.html" if out is None else out
    _, verdict = report_and_verdict(file, page)
    if as_json:
        summary = {"status": verdict.status, "reason": verdict.reason, "report": page}
        click.echo(to_json(summary).rstrip())
    else:
        click.echo(f"{verdict.status}: wrote {page}")
    click.get_current_context().exit(int(verdict.status in (Status.REFUTED, Status.NOT_FOUND)))
