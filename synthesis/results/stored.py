"""Open and recheck saved results."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

import lmisyn
from lmisyn.problems.errors import InputError, choice
from lmisyn.verify import FormatError, Status, Verdict, check_document, read_document
from lmisyn.verify.documents import KINDS
from lmisyn.verify.documents.fields import Document

from .output import PathLike
from .result import Result, with_verdict

ResultLike = Result | Document | PathLike

# What code raises when a field has the wrong type, shape or size.
MALFORMED = (
    ArithmeticError,
    AttributeError,
    LookupError,
    MemoryError,
    RecursionError,
    TypeError,
    ValueError,
)


def load(path: PathLike, *, recheck: bool = True) -> Result:
    """The result saved at ``path``: a ``Design``, a ``Tuning`` or another, as ``isinstance`` tells.

    Args:
        path: A file from ``Result.save`` or from a command's ``--out``.
        recheck: Whether to judge the file afresh, so that an altered one loads as ``refuted``.
            Without that, the stored status is taken on trust.
    """
    document = document_of(path)
    return rebuilt(document, check(document) if recheck else None)


def check(result: ResultLike) -> Verdict:
    """Judge ``result`` (a result, its ``to_dict()`` or its file) afresh, with no solver."""
    document = document_of(result)
    with _malformed_reported():
        verdict = check_document(document)
        if verdict.why_lowered and verdict.status != document.get("status"):
            migrated = _view_of(document)._migrated(document)
            again = verdict if migrated is document else check_document(migrated)
            return again if again.status == document.get("status") else verdict
        return verdict


def document_of(source: ResultLike) -> Document:
    """The document that ``source`` is or holds."""
    if isinstance(source, Result):
        return source._document
    if isinstance(source, Mapping):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a result or its file, not {source!r:.60}")
    with _malformed_reported():
        return read_document(source)


def rebuilt(document: Document, verdict: Verdict | None) -> Result:
    """The result that views ``document``. A fresh ``verdict`` overrules the stored one."""
    if verdict is not None and verdict.status != document.get("status"):
        if verdict.why_lowered:
            note = f"the file says {document.get('status')}, but {verdict.why_lowered}"
            document = {**document, "notes": [*document.get("notes", ()), note]}
        document = with_verdict(document, verdict)
    choice("status", document.get("status"), list(Status))
    result = _view_of(document)(document)
    with _malformed_reported():
        if verdict is None:
            _ = result._parsed  # nothing has validated the document yet
        str(result)  # fields that are shown but not checked fail here rather than later
    return result


def _view_of(document: Document) -> type[Result]:
    """The class of each kind is named after it: ``QuasiPid`` for "quasi-pid"."""
    kind = choice("result kind", document.get("kind"), KINDS)
    view: type[Result] = getattr(lmisyn, kind.title().replace("-", ""))
    return view


@contextmanager
def _malformed_reported() -> Iterator[None]:
    """Files come from strangers: whatever one sets off is bad input, and never a verdict."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (FormatError, InputError) as error:
        raise InputError(str(error)) from error
    except MALFORMED as error:
        cause = f"{type(error).__name__}: {error!s:.200}"
        raise InputError(f"the result is malformed or too large ({cause})") from error
