import csv
import io
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import asdict

from lmisyn import InputError
from lmisyn.synthesis.bench.profiles import time_ratios, value_ratios
from lmisyn.synthesis.bench.sheets import read_reference, to_csv
from lmisyn.verify.claims.bench.standings import derived_figures
from lmisyn.verify.documents.bench import Reference, Rival, Row
from lmisyn.verify.documents.design import DesignWithoutPlant
from lmisyn.verify.documents.schema import parse


def row(plant, method, history, status="certified", reference=None):
    lines = [{"iteration": 0, "seconds": t, "value": value, "stage": ""} for t, value in history]
    design = {"status": status, "achieved": history[-1][1], "search": {"history": lines}}
    figures = asdict(derived_figures(parse(design, DesignWithoutPlant), reference))
    return Row(plant, "hinf", method, "s", 0, 1, "done", *[None] * 5, **figures)


def test_profiles_of_a_worked_example():
    rows = [
        row("p", "a", [(1, 400), (2, 100.5), (9, 100)]),
        row("p", "b", [(6, 100)]),
        row("q", "a", [(1, 300)]),
        row("q", "b", [(5, 200)]),
        row("r", "a", [(1, 1)], status="not_found"),
        row("r", "b", [(3, 500)]),
    ]
    assert time_ratios(rows) == {"a/s": [1, math.inf, math.inf], "b/s": [3, 1, 1]}
    assert value_ratios(rows)["a/s"] == pytest.approx([1, 1.5, math.inf], rel=1e-5)


@pytest.mark.parametrize(
    ("value", "best", "standing"),
    [(1.0100, 1, "equal"), (1.0102, 1, "worse"), (0.98, 1, "better"), (9e-5, 0, "equal")]
    + [(-0.995, -1, "equal"), (-0.9, -1, "worse"), (0, 1e-20, "equal")],
)
def test_within_one_percent(value, best, standing):
    reference = Reference("p", "hinf", best, {})
    assert row("p", "a", [(1, value)], reference=reference).standing == standing


@given(st.text("=+-@\t\r\n ;,\"'a1", max_size=6))
def test_no_cell_can_run_as_a_formula(text):
    for delimiter in ",;":
        lines = csv.reader(io.StringIO(to_csv([{text: text}])), delimiter=delimiter)
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for line in lines for cell in line)


def test_negative_numbers_stay_numbers():
    assert to_csv([{"a": -0.1, "b": None}, {"c": True}]) == "a,b,c\r\n-0.1,,\r\n,,True\r\n"


def test_a_table_as_a_spreadsheet_saves_it(tmp_path):
    text = '\ufeffPlant, Best,other,other_seconds,remark,,\r\n\'-p,1e-3,inf,,"a, b",,\r\n\r\n'
    (tmp_path / "t.csv").write_text(text, encoding="utf-8", newline="")
    expected = Reference("-p", "", 1e-3, {"other": Rival(None, None)})
    assert read_reference(tmp_path / "t.csv") == [expected]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "needs the"),
        (b"plant;best\np;1", "comma-separated"),
        (b"plant,best,best\np,1,2", "named twice"),
        (b"plant,best\np,1,5", "line 2 has 3 cells"),
        (b"plant,best\np,one", "'one' for 'best'"),
        (b"\xff\xfe\x00", "cannot read"),
    ],
)
def test_a_bad_table_is_named(tmp_path, data, message):
    (tmp_path / "t.csv").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_reference(tmp_path / "t.csv")
