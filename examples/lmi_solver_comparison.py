"""Set each solver's claim beside a proof, on a problem whose infimum is not attained."""

import tempfile
from pathlib import Path

import lmisyn

# Minimise x1 with [x1 1; 1 x2] ⪰ 0, and the same with x2 ≤ 4.
HYPERBOLA = "0 1 1 2 -1\n1 1 1 1 1\n2 1 2 2 1\n"
FILES = {
    "unattained": "2\n1\n2\n1 0\n" + HYPERBOLA,
    "bounded": "2\n2\n2 -1\n1 0\n" + HYPERBOLA + "0 2 1 1 -4\n2 2 1 1 -1\n",
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name, text in FILES.items():
            Path(folder, f"{name}.dat-s").write_text(text)
        result = lmisyn.bench(folder, solver=["cvxopt", "clarabel"])
    print(result)
    for row in result.rows:
        assert row["lower_bound"] <= {"bounded": 0.25, "unattained": 0}[row["plant"]] < row["bound"]
