"""The sheet of an Excel workbook that holds the log, as text with tabs."""

import io
import re
import zipfile
from collections.abc import Iterable
from datetime import timedelta

from lmisyn.problems.errors import InputError
from lmisyn.problems.io.limits import damage_reported

from .sampling import LEAST_ROWS
from .table import MAX_COLUMNS, MAX_ROWS

_MAX_UNPACKED_BYTES = 256 * 2**20
_MAX_CELLS = 20_000_000


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK") and b"xl/workbook.xml" in data


def sheet_text(data: bytes, notes: list[str]) -> str:
    """The first visible sheet that is long enough. A formula gives its saved value."""
    from openpyxl import load_workbook

    with damage_reported(".xlsx"):
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(member.file_size for member in members) > _MAX_UNPACKED_BYTES:
            raise InputError(
                f"unpacked, the workbook passes the limit of {_MAX_UNPACKED_BYTES >> 20} MiB; "
                "save the log as CSV"
            )
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        for sheet in (s for s in book.worksheets if s.sheet_state == "visible"):
            sheet.reset_dimensions()  # some programs state them wrongly
            lines = _lines(sheet.iter_rows(values_only=True))
            if sum(len(re.findall(r"\d(?:\t|$)", line)) > 1 for line in lines) >= LEAST_ROWS:
                if len(book.worksheets) > 1:
                    notes.append(f"Of the workbook's sheets, {sheet.title!r} was read.")
                return "\n".join(lines)
    raise InputError(
        f"no sheet has {LEAST_ROWS} rows of numbers; if they are formulas, open the workbook in a "
        "spreadsheet and save it again"
    )


def _lines(rows: Iterable[Iterable[object]]) -> list[str]:
    lines: list[str] = []
    width = 0
    for row in rows:
        lines.append("\t".join(map(_written, row)).rstrip("\t"))
        width = max(width, lines[-1].count("\t"))
        if width >= MAX_COLUMNS or len(lines) > MAX_ROWS or width * len(lines) > _MAX_CELLS:
            raise InputError(f"the sheet passes the limit of {MAX_COLUMNS} columns or of its cells")
    return [line + "\t" * (width - line.count("\t")) for line in lines]


def _written(cell: object) -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):  # 1.234 could pass for grouped thousands, but 1.2340 cannot
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(cell))
    text = "" if cell is None else str(int(cell) if isinstance(cell, bool) else cell)
    return re.sub(r'[\t\r\n"]', " ", text)
