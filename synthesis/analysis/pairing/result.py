"""The result of pairing."""

from typing import TYPE_CHECKING, TypedDict

import numpy as np

from lmisyn.iterative.recipes.pairing.integrity import FailureSequence, Integrity
from lmisyn.problems.arrays import Matrix
from lmisyn.synthesis.results.result import Panel, Result, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RankedPairing(TypedDict):
    """A pairing, with its Niederlinski index and the product of its interactions."""

    pairing: list[int]
    niederlinski: float
    product: float


class Integrities(TypedDict):
    """Under a ``single`` failure and, unless the loops are too many, under ``multiple`` ones."""

    single: Integrity
    multiple: Integrity | None


class Pairing(Result):
    """A pairing, its rivals, and how its loops interact. Indices count from 0."""

    kind = "pairing"

    @property
    def pairing(self) -> list[int] | None:
        """The input for each output, or None if no pairing is admissible."""
        return self.to_dict()["pairing"]

    @property
    def gain(self) -> Matrix:
        """The steady-state gain G(0)."""
        return np.array(self._document["gain"])

    @property
    def rga(self) -> Matrix:
        """The relative gain array."""
        return np.array(self._document["rga"])

    @property
    def interaction(self) -> Matrix:
        """The generalised interaction array; infinite where the relative gain is not positive."""
        return np.nan_to_num(np.array(self._document["interaction"], dtype=float), nan=np.inf)

    @property
    def niederlinski(self) -> float | None:
        """The Niederlinski index of the pairing."""
        return self._document.get("niederlinski")

    @property
    def ranking(self) -> list[RankedPairing]:
        """The best admissible pairings, best first."""
        return self.to_dict()["ranking"]

    @property
    def dria(self) -> list[Matrix]:
        """For each loop, its decomposed relative interaction array over the other loops."""
        return [np.array(array) for array in self._document.get("dria", ())]

    @property
    def dris(self) -> list[FailureSequence]:
        """For each loop, the others in the order ``failed`` and the ``steps`` of its DRIS."""
        return self.to_dict().get("dris", [])

    @property
    def dcli(self) -> Integrities | None:
        """Whether each loop keeps the sign of its gain when others fail."""
        return self.to_dict().get("dcli")

    @property
    def claim(self) -> str:
        if self.pairing is None:
            return "no pairing was found with positive relative gains and Niederlinski index"
        named, dcli = _named(self.pairing), self.dcli
        if not self.ok or dcli is None:
            return f"{named} is not shown to have positive relative gains and Niederlinski index"
        merit = "" if self._document["given"] else " with the least interaction"
        text = f"at steady state, {named} is an admissible pairing{merit}"
        if not dcli["single"]["holds"]:
            return f"{text}, but one loop's failure can reverse or undo the gain of another"
        if dcli["multiple"] is None:
            return f"{text}; no single loop's failure reverses the gain of another"
        if not dcli["multiple"]["holds"]:
            return f"{text}; it tolerates one loop's failure, but not every set of failures"
        return f"{text}; no failure of loops reverses the gain of another"

    def _tables(self) -> list[Table]:
        inputs = ["", *(f"u{j + 1}" for j in range(len(self.gain)))]
        arrays = {"Relative gain array": "rga", "Generalised interaction": "interaction"}
        tables = [
            Table(title, [[f"y{i + 1}", *row] for i, row in enumerate(self._document[key])], inputs)
            for title, key in arrays.items()
        ]
        if ranking := self.ranking:
            rows = [[_named(e["pairing"]), e["product"], e["niederlinski"]] for e in ranking]
            headers = ["pairing", "product of interactions", "Niederlinski index"]
            tables.append(Table("Admissible pairings, best first", rows, headers))
        return tables + self._failure_tables()

    def _failure_tables(self) -> list[Table]:
        if self.dcli is None or self.pairing is None or len(self.pairing) < 2:
            return []
        cases = {"one failure": self.dcli["single"], "any failures": self.dcli["multiple"]}
        known = {name: case for name, case in cases.items() if case}
        rows = []
        for i, j in enumerate(self.pairing):
            row = [f"y{i + 1}-u{j + 1}", 1 / self._document["rga"][i][j] - 1]
            for case in known.values():
                row += [
                    case["least"][i],
                    " ".join(f"y{k + 1}" for k in case["failed"][i]) or "none",
                ]
            rows.append(row)
        headers = ["loop", "all closed", *(word for name in known for word in (name, "failed"))]
        return [Table("Least relative interaction (the gain reverses below -1)", rows, headers)]

    def _panels(self) -> list[Panel]:
        def draw(axes: "Axes") -> None:
            gains, n = self.rga, len(self.rga)
            image = axes.imshow(gains, cmap="RdBu", vmin=-2, vmax=2)
            axes.figure.colorbar(image, ax=axes, extend="both")
            axes.set_xticks(range(n), [f"u{k + 1}" for k in range(n)])
            axes.set_yticks(range(n), [f"y{k + 1}" for k in range(n)])
            for i, j in enumerate(self.pairing or ()):
                box = {"boxstyle": "round", "facecolor": "white"}
                axes.text(j, i, f"{gains[i, j]:.3g}", ha="center", va="center", bbox=box)

        return [Panel("Relative gains, with the pairing marked", draw)]


def _named(pairing: list[int]) -> str:
    return " ".join(f"y{i + 1}-u{j + 1}" for i, j in enumerate(pairing))
