"""Moved to ``iterative.witnesses.design.infeasibility``."""

from collections.abc import Mapping
from typing import Any

from lmisyn.iterative.witnesses.design.infeasibility import find_infeasibility


def obstruction(contents: Mapping[str, Any]) -> dict[str, Any] | None:
    found = find_infeasibility(contents)
    return None if found is None else found._asdict()
