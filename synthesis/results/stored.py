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
from lmisyn.verify.verdict import AS_TYPED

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
        return check_document(document)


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
    kind = choice("result kind", document.get("kind"), KINDS)
    if verdict is not None and verdict.status != document.get("status"):
        reasons = [check.detail for check in verdict.checks if check.name == AS_TYPED]
        if reasons and verdict.status is not Status.REFUTED:
            note = f"the file says {document.get('status')}, but {'; '.join(reasons)}"
            document = {**document, "notes": [*document.get("notes", ()), note]}
        document = with_verdict(document, verdict)
    choice("status", document.get("status"), list(Status))
    result: Result = getattr(lmisyn, kind.title().replace("-", ""))(document)
    with _malformed_reported():
        if verdict is None:
            _ = result._parsed  # nothing has validated the document yet
        str(result)  # fields that are shown but not checked fail here rather than later
    return result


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
