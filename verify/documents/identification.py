"""The file of a model that was fitted to a plant test."""

from .parts import TransferMatrix
from .schema import FigureRows, Header, Number, Part, Rows


class Conditions(Part, frozen=True):
    """What is assumed of one output: its start, the degree of its drift, and the time left out."""

    at_rest: bool
    drift: int
    skip: Number


class Record(Part, frozen=True):
    """A stretch of the test, with one row for each signal, and the inputs ``before`` it."""

    start: Number
    dt: Number
    before: list[Number]
    u: Rows
    y: Rows


class LogSize(Part, frozen=True):
    """The whole log, of which the records may be a part."""

    rows: int
    dt: Number


class IdentificationDocument(Header, frozen=True, tag="identification"):
    """A transfer matrix, with the data on which its ``fit`` is measured."""

    plant: TransferMatrix
    conditions: list[Conditions]
    records: list[Record]
    fit: list[Number]
    method: str | None = None
    standard_errors: list[FigureRows | None] | None = None
    delay_roots: list[FigureRows | None] | None = None
    log: LogSize | None = None
