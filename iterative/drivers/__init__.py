"""The drivers. Each takes a problem and a run, offers candidates, and never declares success."""

from typing import Literal, get_args

# Each is a module here that offers ``search(problem, run)``.
Method = Literal["auto", "ilmi", "ccl", "ccp", "slack"]
DRIVERS: tuple[str, ...] = get_args(Method)
