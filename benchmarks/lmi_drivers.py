"""The LMI drivers alone, on the COMPleib plants with up to 12 states.

    python benchmarks/lmi_drivers.py COMPLEIB [stabilise] [hard] [ccp] [iteration] [--jobs N]

COMPLEIB holds plants/NAME.npz and reference.csv. Every run has 60 s. A ccp run is ended by its
callback as soon as it is within 5 % of the best known value.
"""

import argparse
import csv
import time
from pathlib import Path
from typing import Any

import numpy as np
import picos
from tabulate import tabulate

import lmisyn
from lmisyn.iterative.budget import Budget
from lmisyn.iterative.drivers.ccp import CCP
from lmisyn.iterative.drivers.lmi.analysis import witness
from lmisyn.iterative.drivers.lmi.bmi import Bmi, at
from lmisyn.iterative.drivers.lmi.step import Goal
from lmisyn.iterative.drivers.lmi.weights import balanced_weights
from lmisyn.iterative.drivers.run import Run
from lmisyn.iterative.drivers.scaling import normalise
from lmisyn.problems.controllers.family import Family
from lmisyn.problems.controllers.plants import Plants
from lmisyn.problems.controllers.problem import formulate
from lmisyn.problems.controllers.structure import ControllerOptions
from lmisyn.problems.templates.requirements import Requirements
from lmisyn.synthesis.parallel import workers

SECONDS = 60
TIMED = ("NN17", "AC3", "HE1", "DIS3", "AC6", "HE3", "DIS1", "WEC1", "AGS")
HARD, SEEDS = ("NN6", "NN9", "NN12", "ROC2", "ROC3"), 8
STEPS = 10
GOAL = Goal("level", regularisation=0.02, tolerance=1e-3)  # as in a driver's second round


def cases(folder: Path, objective: str) -> list[tuple[Path, float]]:
    with (folder / "reference.csv").open() as file:
        rows = [r for r in csv.DictReader(file) if r["objective"] == objective and r["best"]]
    small = [r for r in rows if int(r["states"]) <= 12]
    return [(folder / "plants" / f"{r['plant']}.npz", float(r["best"])) for r in small]


def seconds_to_stabilise(path: Path, method: str, seed: int = 0) -> float:
    """CPU time with the proof; infinite if no gain was certified."""
    began = time.process_time()
    result = lmisyn.design(path, "stabilize", method=method, seed=seed, time_limit=SECONDS)
    return time.process_time() - began if result.status == "certified" else np.inf


def stabilise(folder: Path, pool: Any) -> None:
    paths = [path for path, _ in cases(folder, "hinf")]
    paths = [p for p in paths if np.linalg.eigvals(lmisyn.load_plant(p).A).real.max() > -1e-12]
    for method in ("ccl", "ilmi"):
        times = np.array(list(pool.map(seconds_to_stabilise, paths, [method] * len(paths))))
        slow = [f"{p.stem} {t:.1f}" for p, t in zip(paths, times, strict=True) if t > 1]
        count, median = f"{np.isfinite(times).sum()} of {len(paths)}", np.median(times)
        print(f"{method} stabilises {count}, median {median:.2f} s; above 1 s:", ", ".join(slow))


def hard(folder: Path, pool: Any) -> None:
    """How the time of ilmi varies with the seed, on plants that have poor local minima."""
    rows = []
    for name in HARD:
        paths = [folder / "plants" / f"{name}.npz"] * SEEDS
        times = list(pool.map(seconds_to_stabilise, paths, ["ilmi"] * SEEDS, range(SEEDS)))
        rows.append([name, times[0], np.median(times), max(times)])
    print(tabulate(rows, ["plant", "seed 0, s", "median, s", "slowest, s"], floatfmt=".1f"))


def comes_close(path: Path, objective: str, best: float) -> tuple[bool, float]:
    goal = 1.05 * best + 1e-4

    def enough(now: Any) -> bool:
        return now.value is not None and now.value < 0.999 * goal

    result = lmisyn.design(path, objective, method="ccp", time_limit=SECONDS, callback=enough)
    return result.ok and result.achieved <= goal, result.history[-1].seconds


def ccp(folder: Path, pool: Any) -> None:
    for objective in ("hinf", "h2"):
        paths, bests = zip(*cases(folder, objective), strict=True)
        found = list(pool.map(comes_close, paths, [objective] * len(paths), bests))
        missed = [path.stem for path, (close, _) in zip(paths, found, strict=True) if not close]
        median = np.median([seconds for close, seconds in found if close])
        count = f"{len(paths) - len(missed)} of {len(paths)}"
        print(f"ccp, {objective}: {count} within 5 %, median {median:.1f} s; missed", *missed)


def plain_step(plant: lmisyn.Plant, P0: Any, K0: Any, level0: float, R: Any) -> None:
    """The same convex-concave step as one would write it in PICOS, with its default tolerances."""
    names = ("A", "B1", "B2", "C1", "C2", "D11", "D12", "D21")
    A, B1, B2, C1, C2, D11, D12, D21 = (picos.Constant(np.array(getattr(plant, k))) for k in names)
    P0, K0, R, inverse = map(picos.Constant, (P0, K0, R, np.linalg.inv(R)))
    P, K = picos.SymmetricVariable("P", plant.states), picos.RealVariable("K", K0.shape)
    level, (nz, nw), ncon = picos.RealVariable("level"), D11.shape, plant.ncon
    PBK = P * B2 * K0 + P0 * B2 * (K - K0)
    PA, PB = P * A + PBK * C2, P * B1 + PBK * D21
    C, D = C1 + D12 * K * C2, D11 + D12 * K * D21
    Gx = ((P - P0) * B2 * R + (inverse * (K - K0) * C2).T) / 2**0.5
    Gw = (inverse * (K - K0) * D21).T / 2**0.5
    rows = [
        [PA + PA.T, PB, C.T, Gx],
        [PB.T, -level * picos.I(nw), D.T, Gw],
        [C, D, -level * picos.I(nz), picos.O(nz, ncon)],
        [Gx.T, Gw.T, picos.O(ncon, nz), -picos.I(ncon)],
    ]
    t, unit = picos.RealVariable("t"), 1 + np.linalg.norm(K0.np2d, 2) ** 2
    size = picos.block([[t * picos.I(ncon), K], [K.T, unit * picos.I(plant.nmeas)]])
    growth = picos.trace(picos.Constant(np.linalg.inv(P0.np2d)) * P) / plant.states
    regularisation = GOAL.regularisation * (t + picos.trace(P) / (1 + np.trace(P0.np2d))) / 2
    problem = picos.Problem()
    problem.minimize = level / level0 + regularisation
    problem.require(picos.block(rows) << 0, P >> P0 / 30, growth <= 31, size >> 0)
    problem.solve(solver="cvxopt", primals=None, max_iterations=80)


def iteration(folder: Path, pool: Any) -> None:
    """CPU time for one whole ccp iteration, and for the plain step around the same points."""
    rows = []
    for name in TIMED:
        plant, run = lmisyn.load_plant(folder / "plants" / f"{name}.npz"), Run(Budget())
        family = Family.read(plant, ControllerOptions())
        units = normalise(formulate(Plants.read(plant), family, Requirements(lmisyn.Hinf())))
        bmi, start = Bmi(units.problem), lmisyn.design(plant, "stabilize").controller.K
        steps = CCP.steps(bmi, witness(bmi, units.parameters(start), run), GOAL, run)
        ours = plain = 0.0
        run.solver.claims.clear()
        count = 0
        for _ in range(STEPS):
            began = time.process_time()
            point = next(steps, None)
            ours += time.process_time() - began
            if point is None:
                break
            P, K = at(bmi.lyapunov[0], point.x), bmi.gains.gain(point.theta)
            R = balanced_weights(bmi, point)[0][0]
            began = time.process_time()
            try:
                plain_step(units.problem.models[0].plant, (P + P.T) / 2, K, float(point.x[0]), R)
            except (ArithmeticError, ValueError, picos.SolutionFailure):
                print(f"{name}: the plain step failed; its time counts")
            plain, count = plain + time.process_time() - began, count + 1
        ours /= run.solver.claims.total()
        rows.append([name, plant.states, 1e3 * ours, 1e3 * plain / count, ours * count / plain])
    print(tabulate(rows, ["plant", "states", "ours, ms", "plain, ms", "ratio"], floatfmt=".2f"))
    print(f"median ratio: {np.median([row[-1] for row in rows]):.2f}")


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (stabilise, hard, ccp, iteration)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    with workers(arguments.jobs) as executor:
        for chosen in arguments.parts or PARTS:
            PARTS[chosen](arguments.folder, executor)
