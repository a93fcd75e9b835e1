"""Records saved as they finish, one JSON line each, so that an interrupted run can resume."""

import os
from contextlib import suppress
from pathlib import Path

import msgspec

from lmisyn.problems.errors import InputError
from lmisyn.synthesis.results.output import PathLike, require_writable

from .cases import Record

_HEADING = b'{"journal": "lmisyn bench", "format": 1}'


class _Line(msgspec.Struct):
    key: str
    record: Record


class Journal:
    """The file is only ever appended to, so a run with other options loses no earlier record."""

    def __init__(self, path: PathLike) -> None:
        require_writable(path)
        self.path = Path(path)

    def read(self, keys: set[str]) -> dict[str, Record]:
        """The records with these keys. A line that a crash cut short is passed over."""
        if not self.path.is_file() or not self.path.stat().st_size:
            self._append(_HEADING)
            return {}
        records = {}
        try:
            with self.path.open("rb") as file:
                if file.readline(2 * len(_HEADING)).strip() != _HEADING:
                    raise InputError(f"{self.path} exists, and is not a journal of lmisyn bench")
                for line in file:
                    with suppress(ValueError, RecursionError):
                        if (entry := msgspec.json.decode(line, type=_Line)).key in keys:
                            records[entry.key] = entry.record
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from error
        return records

    def add(self, key: str, record: Record) -> None:
        # The break comes first, so that a line cut short cannot swallow this one.
        self._append(b"\n" + msgspec.json.encode(_Line(key, record)))

    def _append(self, data: bytes) -> None:
        try:
            with self.path.open("ab") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from error
