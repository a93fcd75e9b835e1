import csv
import io
import json
import math
import os
import shutil
import signal
import threading
import time
from pathlib import Path

import psutil
import pytest

import lmisyn
from lmisyn import InputError
from lmisyn.synthesis.bench import runner, table
from lmisyn.synthesis.bench.cases import Record

# Static feedback is optimal here: H∞ tends to 1 as the gain grows, and H2 is √(1 + √2).
UNSTABLE = {"A": 1, "B1": 1, "B2": 1, "C1": [[1], [0]], "D12": [[0], [1]], "C2": 1}
HIDDEN = {"A": 1, "B1": 1, "B2": 0, "C1": 1, "C2": 1}
H2 = math.sqrt(1 + math.sqrt(2))
REFERENCE = f"""plant,objective,best,rival,rival_seconds
unstable,h2,{H2},2.0,100
unstable,hinf,0.9,,
hidden,h2,,,
"""
FORMULA = "=HYPERLINK(1);@x"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A folder of plants, with the files of one finished run beside them."""
    folder = tmp_path_factory.mktemp("plants")
    for name, plant in {"unstable": UNSTABLE, "hidden": HIDDEN, FORMULA: {"A": "?"}}.items():
        (folder / f"{name}.json").write_text(json.dumps(plant))
    (folder / "reference.csv").write_text(REFERENCE)
    run(folder, jobs=2, journal=folder / "bench.json.journal").save(folder / "bench.json")
    return folder


def run(folder, **options):
    return lmisyn.bench(folder, ["h2", "hinf"], reference=folder / "reference.csv", **options)


@pytest.fixture
def document(folder):
    return json.loads((folder / "bench.json").read_text())


@pytest.fixture
def measured(monkeypatch):
    """The cases that are run. Each is reported as a crash, with no process started."""
    cases = []

    def measure(case, launcher):
        cases.append((case.plant, case.objective))
        return Record("crash", "the process died")

    monkeypatch.setattr(runner, "measure", measure)
    return cases


def test_rows_hold_checked_values_and_comparisons(folder):
    result = lmisyn.load(folder / "bench.json")
    bad, _, hidden, _, h2, hinf = result.rows
    assert result.status == "verified"
    assert result.claim == "6 of 6 cases ran: 2 refused, 2 infeasible, 2 certified"
    assert (bad["plant"], bad["outcome"], hidden["status"]) == (FORMULA, "refused", "infeasible")
    assert h2["lower_bound"] <= H2 <= h2["achieved"] * (1 + 1e-9) <= h2["bound"] <= 1.01 * H2
    assert [row["standing"] for row in (hidden, h2, hinf)] == [None, "equal", "worse"]
    assert h2["rivals"]["rival"]["standing"] == "better"
    assert 0 < h2["rivals"]["rival"]["reached_after"] <= h2["seconds_to_reference"] <= h2["seconds"]
    assert hinf["seconds_to_reference"] is None
    assert result.design(4).status == "certified"
    assert result.design(4).controller.K.item() == pytest.approx(-1 - math.sqrt(2), rel=0.1)
    with pytest.raises(InputError, match="no design"):
        result.design(0)


def test_the_command_resumes_and_writes_its_files(folder, cli, tmp_path, measured):
    shutil.copy(folder / "bench.json.journal", tmp_path)
    files = {"--out": "bench.json", "--csv": "rows.csv", "--profiles": "profiles.svg"}
    words = [word for option, name in files.items() for word in (option, tmp_path / name)]
    words += ["--reference", folder / "reference.csv"]
    done = cli("bench", folder, "--objective", "h2,hinf", "--json", *words)
    assert (done.exit_code, measured) == (0, [])
    assert json.loads(done.stdout)["rows"] == lmisyn.load(folder / "bench.json").rows
    assert "<svg" in (tmp_path / "profiles.svg").read_text()
    assert cli("verify", tmp_path / "bench.json").exit_code == 0

    rows = list(csv.DictReader(io.StringIO((tmp_path / "rows.csv").read_text())))
    assert rows[0]["plant"] == "'=HYPERLINK(1);'@x"
    assert float(rows[4]["achieved"]) == json.loads(done.stdout)["rows"][4]["achieved"]
    assert (rows[4]["seed"], rows[4]["lmisyn_version"]) == ("0", lmisyn.__version__)
    again = lmisyn.bench(
        folder,
        ["h2", "hinf"],
        reference=tmp_path / "rows.csv",
        journal=words[1].with_suffix(".json.journal"),
    )
    assert [row["standing"] for row in again.rows[4:]] == ["equal", "equal"]


def test_only_missing_or_changed_cases_are_run(folder, tmp_path, measured):
    plants, journal = tmp_path / "plants", tmp_path / "journal"
    shutil.copytree(folder, plants)
    whole = (folder / "bench.json.journal").read_bytes()
    journal.write_bytes(whole[:-20])  # as if the power failed in the last line
    run(plants, journal=journal)
    run(plants, journal=journal)
    assert len(measured) == 1
    (plants / "hidden.json").write_text(json.dumps(HIDDEN | {"A": 2}))
    run(plants, journal=journal)
    assert measured[1:] == [("hidden", "h2"), ("hidden", "hinf")]
    assert run(plants, journal=journal, time_limit=3).status == "verified"
    assert len(measured) == 7


def test_ctrl_c_keeps_the_finished_rows(folder, tmp_path, measured, monkeypatch):
    def interrupted(futures):
        yield next(iter(futures))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(runner, "as_completed", interrupted)
        result = run(folder, journal=tmp_path / "journal")
    assert (result.status, len(result.rows)) == ("not_found", 3)
    assert "resumes" in result.notes[-1]
    assert "1 rows come from" in run(folder, journal=tmp_path / "journal").notes[0]


def test_a_case_that_outlasts_the_hard_limit_is_a_row():
    result = lmisyn.bench("helicopter", hard_limit=0.001)
    assert [(row["outcome"], row["achieved"]) for row in result.rows] == [("timeout", None)]
    assert "hard limit" in str(result)


def test_solver_claims_stand_beside_the_checked_status(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "absent.lic"))
    solvers = ["cvxopt", "mosek", "clarabel"]
    result = lmisyn.bench({"p": UNSTABLE}, "stabilize", method="ccl", solver=solvers)
    assert [(row["solver"], row["status"]) for row in result.rows] == [
        ("cvxopt", "certified"),
        ("clarabel", "certified"),
    ]
    assert all(row["solver_claims"]["optimal"] >= 1 for row in result.rows)
    assert "checked status" in str(result) and "licence" in result.notes[0]
    with pytest.raises(InputError, match="licence"):
        lmisyn.bench("helicopter", solver="mosek")


def test_a_dask_worker_dies_in_the_middle_of_a_case(cluster):
    workers = [psutil.Process(pid) for pid in cluster.run(os.getpid).values()]
    orphans = []

    def kill_one_at_work():
        for _ in range(6000):
            if busy := [worker for worker in workers if worker.children()]:
                orphans.extend(busy[0].children())
                return busy[0].send_signal(signal.SIGKILL)
            time.sleep(0.01)

    killer = threading.Thread(target=kill_one_at_work)
    killer.start()
    result = lmisyn.bench({"p": UNSTABLE}, "h2", seed=[0, 1], scheduler=cluster.scheduler.address)
    killer.join()
    assert len(workers) == 2 and orphans
    assert [row["achieved"] for row in result.rows] == pytest.approx([H2, H2], rel=0.01)
    assert all(
        not p.is_running() or p.status() == "zombie" for p in psutil.wait_procs(orphans, 1)[1]
    )


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: d["rows"][4].update(achieved=1.0),
        lambda d: d["rows"][5].update(standing="better"),
        lambda d: d["rows"][2].update(status="certified"),
        lambda d: d["rows"][0].update(status="certified", achieved=1.0),
        lambda d: d["rows"][4].update(seconds_to_reference=0.0),
        lambda d: d["rows"][4].update(states=500),
        lambda d: [d[key][4].update(bound=1.0) for key in ("rows", "designs")],
        lambda d: [d[key].pop() for key in ("rows", "designs")],
        lambda d: [d[key].__setitem__(5, d[key][4]) for key in ("rows", "designs")],
        lambda d: d["designs"].__setitem__(4, None),
        lambda d: d["plants"]["unstable"].update(A=[[9.0]]),
        lambda d: d["reference"][1].update(best=9.0),
        lambda d: d["settings"].update(controller="pi"),
        lambda d: d.update(status="certified"),
    ],
)
def test_an_edited_file_is_refuted(document, edit):
    assert lmisyn.check(document).status == "verified"
    edit(document)
    assert lmisyn.check(document).status == "refuted"


def test_a_bench_too_large_for_its_designs_claims_nothing(folder, monkeypatch):
    monkeypatch.setattr(table, "MAX_VALUES", 100)
    result = run(folder, journal=folder / "bench.json.journal")
    assert (result.status, len(result.rows)) == ("not_found", 6)
    assert "too large" in result.notes[-1]


def test_the_catalogue_has_each_plant_once(measured):
    names = [row["plant"] for row in lmisyn.bench("catalogue", max_states=4).rows]
    assert {"helicopter", "nn17"} <= set(names)
    assert not {"seven_state", "aircraft", "nn17_additive_error"} & set(names)


def test_files_with_one_stem_keep_their_suffixes(tmp_path, measured):
    (tmp_path / "p.json").write_text(json.dumps(HIDDEN))
    (tmp_path / "p.toml").write_text("A = 1\nB = 1\nC = 1")
    assert [row["plant"] for row in lmisyn.bench(tmp_path).rows] == ["p.json", "p.toml"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--method", "auto,cll"], "did you mean 'ccl'"),
        (["--objective", ""], "unknown objective"),
        (["--seed", "1,x"], "not like 0 or 0,2"),
        (["--jobs", "0"], "jobs"),
        (["--time-limit", "nan"], "time_limit"),
        (["--max-states", "1"], "more than 1 states"),
        (["--profiles", "p.gif"], "image format"),
        (["--csv", "absent/rows.csv"], "does not exist"),
        (["--csv", "same", "--out", "same"], "both name"),
        (["--csv", "table.csv", "--reference", "table.csv"], "same file"),
        (["--journal", "table.csv"], "not a journal"),
        (["--reference", "absent.csv"], "No such file"),
        (["--reference", "table.csv"], "no line for these plants"),
        (["absent.json"], "absent.json"),
    ],
)
def test_bad_input_is_named_before_any_case_runs(
    cli, tmp_path, monkeypatch, measured, words, message
):
    monkeypatch.chdir(tmp_path)
    Path("table.csv").write_text(REFERENCE)
    done = cli("bench", "helicopter", *words)
    assert (done.exit_code, measured) == (2, [])
    assert message in done.stderr
    assert Path("table.csv").read_text() == REFERENCE


def test_an_empty_folder_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="no plants"):
        lmisyn.bench(tmp_path)


def test_the_frozen_sample_still_holds():
    result = lmisyn.load(Path(__file__).parents[2] / "samples" / "bench-format-1.json")
    assert result.status == "verified"
    assert "Against the reference" in lmisyn.report(result)
