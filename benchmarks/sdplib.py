"""Solve and prove the problems of Borchers's SDPLIB.

    python benchmarks/sdplib.py FOLDER

Times are CPU times on one thread. "Proving" is all that ``solve`` does besides reading the file and
the solver's one run, the last exact check included.
"""

import sys
import time
from pathlib import Path

from tabulate import tabulate

import lmisyn
from lmisyn.iterative.sdp import Solver
from lmisyn.problems.io.lmi.sdpa import read_sdpa
from lmisyn.problems.io.lmi.sources import ReadProblem


def row(path: Path) -> list[object]:
    problem, solve, spent = ReadProblem(read_sdpa(path)), Solver.solve, []

    def timed(*arguments: object) -> object:
        start = time.process_time()
        answer = solve(*arguments)
        spent.append(time.process_time() - start)
        return answer

    Solver.solve, start = timed, time.process_time()
    result = lmisyn.solve(problem)
    Solver.solve, proving = solve, time.process_time() - start - spent[0]
    search = result.to_dict()["search"]
    figures = (search["objective"], result.bound, result.lower_bound)
    said, *proved = ("–" if x is None else f"{x:.8g}" for x in figures)
    times = f"{spent[0]:.2f}", f"{proving:.2f}"
    return [path.stem, search["claim"], said, result.status, *proved, *times]


if __name__ == "__main__":
    paths = sorted(Path(sys.argv[1]).glob("*.dat-s"), key=lambda p: (p.stem[:3], len(p.stem), p))
    lmisyn.solve(min(paths, key=lambda path: path.stat().st_size))  # so that no time is an import's
    headers = ["Problem", "CVXOPT says", "at", "Proved", "`bound`", "`lower_bound`"]
    table = map(row, paths)
    print(tabulate(table, [*headers, "Solver, s", "Proving, s"], "github", disable_numparse=True))
