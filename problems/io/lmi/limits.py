"""How large an LMI may be. Solvers get dense arrays, and a proof is of the same order of work."""

from collections.abc import Iterable

from lmisyn.problems.errors import InputError

MAX_VARIABLES, MAX_SIDE, MAX_BLOCKS = 3000, 500, 5000
MAX_COEFFICIENTS = 500_000  # that are not zero
MAX_ENTRIES, MAX_DENSE = 10**6, 3 * 10**7  # of all constraints; and times the variables
SMALLEST, LARGEST = 1e-60, 1e60


def require_small(variables: int, entries: Iterable[int]) -> None:
    """``entries`` counts those of each constraint, zero or not."""
    counts = list(entries)
    for what, count, most in (
        ("variables", variables, MAX_VARIABLES),
        ("constraints", len(counts), MAX_BLOCKS),
        ("entries in its constraints", sum(counts), MAX_ENTRIES),
        ("entries times variables", sum(counts) * (1 + variables), MAX_DENSE),
    ):
        if count > most:
            raise InputError(
                f"the problem is too large: {count:,} {what}, and the limit is {most:,}"
            )
