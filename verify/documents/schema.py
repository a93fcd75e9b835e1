"""What the schemas of all result files are built on, and their validation."""

import re
import sys
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

import msgspec

from lmisyn.verify.verdict import Status

from .fields import Document, FormatError

Number = Annotated[float, msgspec.Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
Figure = Number | None  # a measured value; null where it is not finite
Rows = list[list[Number]]
FigureRows = list[list[Figure]]

_Part = TypeVar("_Part")

# msgspec's messages, and ours.
_WORDING = (
    (r"Object contains unknown field `(.*)`", r"unknown field '\1'"),
    (r"Object missing required field `(.*)`", r"'\1' is missing"),
    (r"Invalid (?:enum )?value (.*)", r"unknown value \1"),
    (r"Expected `float` [<>]=.*|Number out of range", "must be finite"),
    (r"Expected `array` of length (\d+).*", r"must be a list of \1 entries"),
    (r"Expected `(.*)`, got `(.*)`", lambda m: f"must be {_named(m[1])}, not {_named(m[2])}"),
)
_TYPES = {
    "float": "a number", "int": "a whole number", "str": "text", "bool": "true or false",
    "array": "a list", "object": "an object",
}  # fmt: skip


class Part(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """An object in a file. A reader would take an unknown field for checked, so none may occur."""

    def present(self) -> dict[str, Any]:
        """The fields that are not null."""
        return {k: v for k, v in msgspec.structs.asdict(self).items() if v is not None}

    def _allow_only(self, owner: str, *names: str) -> None:
        for name in self.present():
            if name not in names:
                raise FormatError(f"{owner} has no '{name}'")

    def _require(self, *names: str) -> None:
        for name in names:
            if getattr(self, name) is None:
                raise FormatError(f"'{name}' is missing")


class StoredCheck(Part, frozen=True):
    """A check as it came out when the file was written. It is never relied on."""

    name: str
    passed: bool
    detail: str = ""
    exact: bool = False


class Header(Part, frozen=True, kw_only=True, tag_field="kind"):
    """The fields of every result. Each kind is a subclass, with the kind's name as its tag."""

    format: Literal[1] = 1
    status: Status | None = None
    lmisyn: str | None = None
    notes: list[str] = []
    # What the model came with: the names of (w, u) and (z, y), and reservations. None is checked.
    inputs: list[str] = []
    outputs: list[str] = []
    warnings: list[str] = []
    checks: list[StoredCheck] = []


def parse(data: object, schema: type[_Part], place: str = "") -> _Part:
    """``data`` as a ``schema``. It may hold arrays and parsed parts. ``place`` is for messages."""
    try:
        return msgspec.convert(msgspec.to_builtins(data, enc_hook=_as_builtin), schema)
    except msgspec.ValidationError as error:
        fault, _, path = str(error).partition(" - at `$")
        for theirs, ours in _WORDING:
            fault = re.sub(f"(?s)^(?:{theirs})$", ours, fault)
        place = f"{place}{path.rstrip('`')}".lstrip(".")
        joint = " " if fault.startswith("must") else ": "
        raise FormatError(f"{place}{joint * bool(place)}{fault:.120}") from None


def as_mapping(part: Part) -> Document:
    """``part`` as plain data, without the fields that have their defaults."""
    mapping: Document = msgspec.to_builtins(part)
    return mapping


def _as_builtin(value: Any) -> object:
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise FormatError(f"a result holds only JSON data, not {value!r:.60}")


def _named(types: str) -> str:
    return " or ".join(_TYPES.get(name, name) for name in types.split(" | "))
