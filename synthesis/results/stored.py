"""Open and recheck saved results."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

import lmisyn
from lmisyn.problems.errors import InputError, choice
from lmisyn.verify import FormatError, Status, Verdict, check_document, read_document
from lmisyn.verify.dispatch import judge
from lmisyn.verify.documents import KINDS, validated
from lmisyn.verify.documents.fields import Document
from lmisyn.verify.documents.schema import Header

from .output import PathLike
from .result import Result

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
    if recheck:
        return rechecked(path)[0]
    with _malformed_reported():
        document = _document_of(path)
        return _shown(_class_of(document)(document))


def check(result: ResultLike) -> Verdict:
    """Judge ``result`` (a result, its ``to_dict()`` or its file) afresh, with no solver."""
    with _malformed_reported():
        document = _document_of(result)
        return _verdict(document, validated(document))


def rechecked(source: ResultLike) -> tuple[Result, Verdict]:
    """The result in ``source`` and a fresh verdict on it, which overrules the stored one."""
    with _malformed_reported():
        document = _document_of(source)
        result = _class_of(document)(document)
        verdict, stored = _verdict(document, result._parsed), result._parsed.status
        if verdict.status != stored:
            if verdict.why_lowered:
                result = result._noting([f"the file says {stored}, but {verdict.why_lowered}"])
            result = result._with_verdict(verdict)
        return _shown(result), verdict


def _verdict(document: Document, parsed: Header) -> Verdict:
    verdict = judge(parsed)
    if not verdict.why_lowered or verdict.status == parsed.status:
        return verdict
    migrated = _class_of(document)._migrated(document)
    again = verdict if migrated is document else check_document(migrated)
    return again if again.status == parsed.status else verdict


def _document_of(source: ResultLike) -> Document:
    if isinstance(source, Result):
        return source._document
    if isinstance(source, Mapping):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a result or its file, not {source!r:.60}")
    return read_document(source)


def _shown(result: Result) -> Result:
    """Fields that are shown but not checked fail here rather than later."""
    choice("status", result._parsed.status, list(Status))
    str(result)
    return result


def _class_of(document: Document) -> type[Result]:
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
