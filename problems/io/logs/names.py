"""What the name of a column says about it."""

import re

_ROLES = {
    "time": r"t|time|timestamp|time ?stamp|date|date[ /]?time|zeit|datum|elapsed( time)?"
    r"|sec(ond)?s?|min(ute)?s|hours",
    "input": r"u|in|input|mv|op|co",
    "output": r"y|out|output|pv|cv",
}
_UNIT = re.compile(
    r"[\[(].*[\])]|-*|%.*|.*°.*|\w{1,5}/\w{1,4}|deg ?[cf]?|units?|[kCF]|m?s|sec\w*|min\w*|h|hours?"
    r"|[cm]?m|[mk]?(bar|pa|v|a|w|g|l)|psi[ag]?|rpm|hz|ppm|ph",
    re.IGNORECASE,
)


def bare(name: str) -> str:
    """``name`` in lower case, without a unit in brackets."""
    return re.sub(r"[\[(].*", "", name).strip().casefold() or name.casefold()


def is_unit(cell: str) -> bool:
    return _UNIT.fullmatch(cell) is not None


def role(name: str, *, loosely: bool = True) -> str | None:
    """Whether a column is the time, an input or an output: ``u2``, or loosely ``u_reflux``."""
    word = bare(name)
    for kind, pattern in _ROLES.items():
        ending = r"[ _/]+(in )?(m?s|sec\w*|min\w*|h|hours?|utc)" if kind == "time" else r"[ _]?\d+"
        if re.fullmatch(f"({pattern})({ending})?", word):
            return kind
    if not loosely or re.search(r"(^|[ _.])(sp|set ?point|ref)", word):
        return None
    if match := re.fullmatch(r"(u|input|mv|y|output|pv)\d*[ _].+|.+[ _.](op|mv|pv)", word):
        return role(match[1] or match[2])
    return None


def natural_order(name: str) -> list[str]:
    """A key that puts u2 before u10."""
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", bare(name))]
