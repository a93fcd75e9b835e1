"""Static gains for the COMPleib plants with up to 30 states, against a reference table.

    python benchmarks/compleib.py COMPLEIB OUT [--rescaled] [--jobs N]

COMPLEIB holds plants/NAME.npz and reference.csv. The rows go to the folder OUT, from which an
interrupted run resumes. --rescaled repeats every design in random units and compares.
"""

import argparse
import csv
from pathlib import Path
from typing import Any

import numpy as np
from tabulate import tabulate

import lmisyn

OBJECTIVES = ("hinf", "h2")
SECONDS = 10
Row = dict[str, Any]


def in_random_units(p: lmisyn.Plant, rng: np.random.Generator) -> lmisyn.Plant:
    x, u, y = (10 ** rng.uniform(-4, 4, size) for size in (p.states, p.ncon, p.nmeas))
    x_rows, y_rows = x[:, None], y[:, None]
    return p.replace(
        A=p.A * x / x_rows, B1=p.B1 / x_rows, B2=p.B2 * u / x_rows, C1=p.C1 * x,
        C2=p.C2 * x / y_rows, D12=p.D12 * u, D21=p.D21 / y_rows,
    )  # fmt: skip


def measure(folder: Path, out: Path, objective: str, jobs: int, rescaled: bool) -> list[Row]:
    """One row for each plant that has a best known value."""
    reference, rng = folder / "reference.csv", np.random.default_rng(0)
    with reference.open() as file:
        names = [
            r["plant"] for r in csv.DictReader(file) if r["objective"] == objective and r["best"]
        ]
    plants = {name: lmisyn.load_plant(folder / "plants" / f"{name}.npz") for name in names}
    if rescaled:
        plants = {name: in_random_units(plant, rng) for name, plant in plants.items()}
    journal = out / f"{objective}{'-rescaled' * rescaled}.journal"
    options = {"time_limit": SECONDS, "reference": reference, "journal": journal, "jobs": jobs}
    return lmisyn.bench(plants, objective, **options).rows


def close(a: float | None, b: float | None) -> bool:
    return a is not None and b is not None and abs(a - b) <= 0.01 * min(a, b) + 1e-4


def summary(rows: list[Row]) -> dict[str, str]:
    def share(found: list[Row]) -> str:
        return f"{len(found)} of {len(rows)}"

    raced = [r["rivals"]["hifoo"] for r in rows]
    raced = [r for r in raced if r["value"] is not None and r["seconds"]]
    ratios = [(r["reached_after"] or SECONDS) / r["seconds"] for r in raced]
    certified = [r for r in rows if r["status"] == "certified"]
    return {
        "stabilised": share([r for r in rows if r["achieved"] is not None]),
        "within 1 % of best, or better": share([r for r in rows if r["standing"] != "worse"]),
        "more than 1 % better than best": share([r for r in rows if r["standing"] == "better"]),
        "worse than best": " ".join(r["plant"] for r in rows if r["standing"] == "worse") or "none",
        "time to HIFOO's value, over HIFOO's time": f"{np.exp(np.mean(np.log(ratios))):.3f}",
        "certified": share(certified),
        "with bound within 1 % of achieved": share(
            [r for r in certified if close(r["bound"], r["achieved"])]
        ),
        "with a proved lower bound": share([r for r in rows if r["lower_bound_proved"]]),
        "within 1 % of the lower bound": share(
            [r for r in rows if close(r["achieved"], r["lower_bound"])]
        ),
        "median design, seconds": f"{np.median([r['seconds'] or np.inf for r in rows]):.2f}",
        "longest design, seconds": f"{max(r['seconds'] or np.inf for r in rows):.1f}",
    }


def cells(row: Row | None) -> list[str]:
    if row is None:
        return [""] * 4
    figures = row["achieved"], row["reference"], row["rivals"]["hifoo"]["value"], row["lower_bound"]
    ours, *others = ("–" if x is None else "0" if x < 1e-6 else f"{x:.4g}" for x in figures)
    marks = {"better": f"**{ours}**", "worse": f"{ours} (loss)"}
    return [marks.get(row["standing"], ours) + "*" * (row["status"] == "verified"), *others]


def markdown(rows: list[list[Any]], headers: list[str]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--rescaled", action="store_true")
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    given.out.mkdir(exist_ok=True)
    found = {o: measure(given.folder, given.out, o, given.jobs, False) for o in OBJECTIVES}
    hinf, h2 = map(summary, found.values())
    print(markdown([[name, hinf[name], h2[name]] for name in hinf], ["", "H∞", "H2"]), end="\n\n")
    by_plant = {row["plant"]: row for row in found["h2"]}
    table = [
        [r["plant"], r["states"], *cells(r), *cells(by_plant.get(r["plant"]))]
        for r in found["hinf"]
    ]
    columns = ["best", "HIFOO", "lower bound"]
    print(markdown(table, ["Plant", "States", "H∞", *columns, "H2", *columns]))
    for objective in OBJECTIVES if given.rescaled else ():
        again = measure(given.folder, given.out, objective, given.jobs, True)
        pairs = zip(found[objective], again, strict=True)
        moved = [
            (a["plant"], a["achieved"], b["achieved"])
            for a, b in pairs
            if not close(a["achieved"], b["achieved"])
        ]
        certified = sum(row["status"] == "certified" for row in again)
        same = f"{len(again) - len(moved)} of {len(again)}"
        print(f"\n{objective} in random units: {certified} certified, {same} within 1 %")
        print(tabulate(moved))
