"""``lmisyn verify``."""

from dataclasses import asdict

import click

import lmisyn

from .common import finish, json_option


@click.command("verify")
@click.argument("file")
@json_option
def command(file: str, as_json: bool) -> None:
    """Recheck a saved result, with no solver."""
    verdict = lmisyn.check(file)
    lines = [str(verdict.status)]
    for item in verdict.checks:
        outcome = "ok  " if item.passed else "FAIL"
        how = "exact" if item.exact else "numerical"
        lines.append(f"  {outcome} {item.name} ({how}){': ' * bool(item.detail)}{item.detail}")
    summary = {**asdict(verdict), "reason": verdict.reason}
    finish(summary if as_json else "\n".join(lines), verdict._established)
