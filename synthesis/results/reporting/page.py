"""Fill the page from a result and a fresh verdict on it."""

import os
import shlex
from pathlib import Path

import jinja2

from lmisyn import __version__
from lmisyn.problems.errors import InputError
from lmisyn.synthesis.results.output import PathLike, require_writable, write_atomically
from lmisyn.synthesis.results.stored import ResultLike, rechecked
from lmisyn.verify import Status, Verdict

from .figures import draw

_MEANINGS = {
    Status.CERTIFIED: "The proof in the file was rechecked in exact arithmetic.",
    Status.VERIFIED: "The numerical checks pass. There is no exact proof.",
    Status.INFEASIBLE: "The file proves that no such controller exists.",
    Status.NOT_FOUND: "Nothing was found, and nothing is proved either way.",
    Status.REFUTED: "A check failed. Do not rely on the figures below as guarantees.",
}


def report(result: ResultLike, *, out: PathLike | None = None) -> str:
    """The HTML page for a result, which is rechecked first. Plots need Matplotlib.

    Args:
        result: A result, its ``to_dict()`` or its file.
        out: A file to write the page to.
    """
    return report_and_verdict(result, out)[0]


def report_and_verdict(source: ResultLike, out: PathLike | None) -> tuple[str, Verdict]:
    """As ``report``, with the verdict that the page shows."""
    file = Path(source) if isinstance(source, str | os.PathLike) else None
    result, verdict = rechecked(source)
    if out is not None:
        require_writable(out)
        if file is not None and Path(out).exists() and file.samefile(out):
            raise InputError(f"the report would overwrite {file}; name another file with --out")
    figures, omissions = draw(result)
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        result=result,
        verdict=verdict,
        meaning=_MEANINGS[verdict.status],
        tables=result._tables(),
        figures=figures,
        omissions=omissions,
        name=None if file is None else file.name,
        argument="result.json" if file is None else shlex.quote(file.name),
        version=__version__,
    )
    page = page.encode(errors="replace").decode()  # JSON can spell characters that UTF-8 cannot
    if out is not None:
        write_atomically(out, page)
    return page, verdict
