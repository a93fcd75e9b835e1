"""Write result.schema.json from the types in verify/documents: python docs/result_schema.py."""

import json
import sys
from pathlib import Path
from typing import Any, Union

import msgspec

from lmisyn.verify.documents import KINDS, schema_of

PATH = Path(__file__).with_name("result.schema.json")


def json_schema() -> str:
    """The text of the file, with one line for each field."""
    schema = _without_finite_limits(msgspec.json.schema(Union[*map(schema_of, KINDS)]))
    head = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "An lmisyn result",
        "description": "The shape of a file. lmisyn verify also checks sizes, and what it claims.",
        "type": "object",
        "required": ["format", "kind"],
        "anyOf": schema["anyOf"],
    }
    return _text({**head, "$defs": dict(sorted(schema["$defs"].items()))}, depth=0) + "\n"


def _without_finite_limits(node: Any) -> Any:
    """JSON has no infinities, so the limits that keep them out say nothing there."""
    if isinstance(node, dict):
        limits = (sys.float_info.max, -sys.float_info.max)
        return {k: _without_finite_limits(v) for k, v in node.items() if v not in limits}
    return list(map(_without_finite_limits, node)) if isinstance(node, list) else node


def _text(node: Any, depth: int) -> str:
    if not isinstance(node, dict) or depth == 4:
        return json.dumps(node, ensure_ascii=False)
    lines = (f'{" " * (depth + 1)}"{key}": {_text(item, depth + 1)}' for key, item in node.items())
    return "{\n" + ",\n".join(lines) + "\n" + " " * depth + "}"


if __name__ == "__main__":
    PATH.write_text(json_schema(), encoding="utf-8")
