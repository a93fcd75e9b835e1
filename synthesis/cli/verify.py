"""``lmisyn verify``."""

from dataclasses import asdict

import click

from lmisyn.synthesis.results.output import plain, to_json

from .common import json_option


@click.command("verify")
@click.argument("file")
@json_option
def command(file: str, as_json: bool) -> None:
    """Recheck a saved result, with no solver."""
    from lmisyn.synthesis.results.stored import check
    from lmisyn.verify import Status

    verdict = check(file)
    if as_json:
        click.echo(to_json(plain({**asdict(verdict), "reason": verdict.reason})).rstrip())
    else:
        click.echo(verdict.status)
        for item in verdict.checks:
            outcome = "ok  " if item.passed else "FAIL"
            how = "exact" if item.exact else "numerical"
            click.echo(f"  {outcome} {item.name} ({how}){': ' * bool(item.detail)}{item.detail}")
    click.get_current_context().exit(int(verdict.status in (Status.REFUTED, Status.NOT_FOUND)))
