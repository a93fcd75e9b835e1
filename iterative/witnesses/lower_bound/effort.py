"""A budget that counts work instead of time, so that a bound is the same on a busy machine."""

from dataclasses import dataclass

from lmisyn.iterative.budget import OutOfTime


@dataclass
class Effort:
    """``remaining`` is in seconds, as estimated from the sizes of the matrices."""

    remaining: float
    whole: "Effort | None" = None

    def share(self, fraction: float) -> "Effort":
        """For one stage: a fraction of what remains, whose use counts here too."""
        return Effort(self.remaining * fraction, self)

    def spend(self, seconds: float) -> None:
        """Pay for a step beforehand. Raises ``OutOfTime`` if it costs too much."""
        if seconds > self.remaining:
            raise OutOfTime
        self.remaining -= seconds
        if self.whole is not None:
            self.whole.spend(seconds)
