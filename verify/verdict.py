"""What a check returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

# The name of the passed check that explains why a proof for the doubles earns a lower status.
AS_TYPED = "as typed"


class Status(StrEnum):
    """How far a result is established."""

    CERTIFIED = "certified"  # proved in exact arithmetic
    VERIFIED = "verified"  # numerical checks pass, with no exact proof
    INFEASIBLE = "infeasible"  # proved that no controller exists
    NOT_FOUND = "not_found"  # undecided
    REFUTED = "refuted"  # a claim is false, or does not follow from its witness


@dataclass(frozen=True)
class Check:
    """One test of one claim. ``exact`` tests use no rounding and no tolerance."""

    name: str
    passed: bool
    detail: str = ""
    exact: bool = False


@dataclass(frozen=True)
class Verdict:
    """A status and the checks behind it."""

    status: Status
    checks: tuple[Check, ...] = ()

    @classmethod
    def of(cls, checks: Iterable[Check], if_all_pass: Status) -> "Verdict":
        """``if_all_pass``, unless a check failed."""
        done = tuple(checks)
        return cls(if_all_pass if all(c.passed for c in done) else Status.REFUTED, done)

    @property
    def _established(self) -> bool:
        return self.status not in (Status.REFUTED, Status.NOT_FOUND)

    @property
    def reason(self) -> str:
        """The failed checks, in words."""
        return "; ".join(f"{c.name}: {c.detail}" for c in self.checks if not c.passed)

    @property
    def why_lowered(self) -> str:
        """Why a proof for the doubles does not count for the numbers as typed; else empty."""
        excuses = (c.detail for c in self.checks if c.name == AS_TYPED and c.passed)
        return "; ".join(excuses) if self.status in (Status.VERIFIED, Status.NOT_FOUND) else ""
