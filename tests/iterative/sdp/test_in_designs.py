import shutil
import subprocess

import numpy as np
import pytest

import lmisyn
from lmisyn.iterative.sdp import Claim, Solver


@pytest.mark.parametrize("solver", ["clarabel", "qics"])
def test_a_driver_works_with_each_solver(solver):
    result = lmisyn.design("helicopter", "stabilize", method="ccl", solver=solver)
    assert result.status == "certified"
    assert result.to_dict()["search"]["solver_claims"]["optimal"] >= 1


@pytest.mark.skipif(shutil.which("csdp") is None, reason="csdp is not installed")
@pytest.mark.parametrize("method", ["ilmi", "ccl", "ccp"])
def test_csdp_finds_the_same_optimum_in_each_exported_program(tmp_path, monkeypatch, method):
    solve, solved = Solver.solve, []

    def recorded(self, sdp, *arguments, **options):
        solved.append((sdp, solve(self, sdp, *arguments, **options)))
        return solved[-1][1]

    monkeypatch.setattr(Solver, "solve", recorded)
    lmisyn.design("helicopter", "hinf", method=method, max_iterations=4, export_sdpa=tmp_path)
    exports = zip(sorted(tmp_path.iterdir()), solved, strict=True)
    optimal = [(path, sdp) for path, (sdp, ours) in exports if ours.claim is Claim.OPTIMAL]
    assert optimal
    for path, sdp in optimal:
        subprocess.run(["csdp", path, "out"], cwd=tmp_path, capture_output=True)
        x = np.array((tmp_path / "out").read_text().splitlines()[0].split(), dtype=float)
        (tmp_path / "out").unlink()
        precise = solve(Solver(), sdp)  # a driver asks for few digits
        assert sdp.cost @ x == pytest.approx(sdp.cost @ precise.x, rel=1e-3, abs=1e-4)
