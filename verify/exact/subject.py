"""A design as the checker sees it: its requirements, its closed loops, and what can be proved."""

from typing import Any

from lmisyn.verify.documents.design_problem import (
    Requirement,
    read_controller,
    read_gain_error,
    read_problem,
    read_requirements,
)
from lmisyn.verify.documents.fields import Document, FormatError, field, matrix, scalar
from lmisyn.verify.numeric.rounded import Rounded

from .closed_loop import Implicit, Interconnection, Loop
from .hull import corners
from .inequalities import Witness, inequalities, over_hull, posed
from .limits import most_hull_loops, reason_to_round_loop, require_affordable
from .matrix import Exact

MAX_CORRECTIONS = 4


class Subject:
    """The parts of a design document that its claims are about."""

    def __init__(self, document: Document) -> None:
        self.problem = read_problem(document)
        controller = read_controller(document, self.problem)
        self.link = Interconnection(self.problem, controller, read_gain_error(document, controller))
        self.requirements = read_requirements(document, self.problem)
        first = self.requirements[0] if self.requirements else None
        self.objective = first if first and first.claim == 0 else None
        # Why the loops are closed in floating point, if they are.
        self.inexact = reason_to_round_loop(self.link)
        require_affordable(self.link, self.requirements, exact=not self.inexact)
        self._most_loops = most_hull_loops(self.link, len(self.requirements))
        self._closed: dict[Any, list[tuple[Implicit, Loop]]] = {}
        self._corners: dict[Any, list[Loop]] = {}

    def closings(self, channel: Requirement) -> list[tuple[Implicit, Loop]]:
        """The closed loop around each plant, before and after its reduction."""
        key = channel.inputs, channel.outputs
        if key not in self._closed:
            kind = Rounded if self.inexact else Exact
            closed = [self.link.close(plant, channel, kind) for plant in self.problem.vertices]
            self._closed[key] = [(implicit, implicit.explicit()) for implicit in closed]
        return self._closed[key]

    def loops(self, channel: Requirement) -> list[Loop]:
        """The closed loop around each plant. Raises ``IllPosed``."""
        return [loop for _, loop in self.closings(channel)]

    def unprovable(self, requirement: Requirement) -> str | None:
        """Why no witness can prove ``requirement``, if none can."""
        if self.inexact:
            return self.inexact
        if too_large := self._hull_too_large(len(self.problem.vertices)):
            return too_large
        loops = self.covering(requirement)
        if not loops:
            return (
                f"the hull was sampled, since a proof needs more than {self._most_loops} loops or "
                "the loop comes close to being ill posed between the plants"
            )
        if too_large := self._hull_too_large(len(loops)):
            return too_large
        if requirement.kind == "peak" and (loops[0].blocks or self.problem.dt):
            return "the peak certificate covers only continuous loops without uncertain blocks"
        if requirement.kind == "h2" and self.problem.dt is None and _has_direct_path(loops):
            return "the direct path from w to z is not exactly zero"
        return None

    def _hull_too_large(self, loops: int) -> str | None:
        if self.problem.hull and loops > self._most_loops:
            return f"at this size no proof is tried for a hull of over {self._most_loops} loops"
        return None

    def covering(self, requirement: Requirement) -> list[Loop]:
        """The loops that need a witness each, posed for the requirement; none if none would do."""
        key = requirement.inputs, requirement.outputs
        if self.problem.hull and key not in self._corners:
            self._corners[key] = corners(self.link, requirement, self._most_loops) or []
        loops = self._corners[key] if self.problem.hull else self.loops(requirement)
        return [posed(loop, requirement) for loop in loops]

    def proves(self, requirement: Requirement, entries: Any) -> bool:
        """Whether ``entries``, a witness for each covering loop, prove ``requirement``."""
        if requirement.level is None or self.unprovable(requirement):
            return False
        kind, level = requirement.kind, requirement.level
        loops = self.covering(requirement)
        if not isinstance(entries, list) or len(entries) != len(loops):
            raise FormatError(f"the {kind} witness must have {len(loops)} entries")
        witnesses = [read_witness(kind, e, loop) for e, loop in zip(entries, loops, strict=True)]
        if not self.problem.hull:
            pairs = zip(loops, witnesses, strict=True)
            needed = (F for pair in pairs for F in inequalities(kind, *pair, level))
            return all(F.is_negative_definite() for F in needed)
        if self.problem.common and any(witness.P != witnesses[0].P for witness in witnesses):
            return False
        return len({witness.rate for witness in witnesses}) == 1 and all(
            F.is_negative_definite() for F in over_hull(kind, loops, witnesses, level)
        )


def _has_direct_path(loops: list[Loop]) -> bool:
    """Whether w can reach z at once, in any loop, directly or through an uncertain block."""
    p, q = len(loops[0].p_blocks), len(loops[0].q_blocks)

    def present(rows: slice, columns: slice) -> bool:
        return not all(loop.D[rows, columns].is_zero() for loop in loops)

    z, w = slice(q, None), slice(p, None)
    return present(z, w) or (present(z, slice(p)) and present(slice(q), w))


def read_witness(kind: str, entry: Document, loop: Loop) -> Witness:
    """One plant's witness, in exact numbers."""
    n = loop.states
    P = Exact(matrix(field(entry, "P", list), "P", n, n))
    corrections = field(entry, "corrections", list) if "corrections" in entry else []
    if len(corrections) > MAX_CORRECTIONS:
        raise FormatError(f"a witness has at most {MAX_CORRECTIONS} corrections")
    parts: dict[str, Any] = {"P": sum((Exact(matrix(M, "P", n, n)) for M in corrections), P)}
    for name in ("multipliers", "impulse_multipliers")[: 2 if kind == "h2" else 1]:
        parts[name] = matrix([entry.get(name, [])], name, 1, loop.blocks)[0]
    if kind == "h2":
        inputs = loop.B.shape[1] - len(loop.p_blocks)
        parts["W"] = Exact(matrix(entry.get("W"), "W", inputs, inputs))
    if kind == "peak":
        parts |= {name: scalar(entry.get(name), name) for name in ("rate", "share")}
    return Witness(**parts)
