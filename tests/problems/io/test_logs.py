from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmisyn import InputError
from lmisyn.problems.io.logs import load_log

T = 0.5 * np.arange(40)
U = 40 + 10.5 * (T >= 5)
Y = 1200 + 0.25 * np.arange(40)
ROWS = [f"{t:g},{u:g},{y:.2f}" for t, u, y in zip(T, U, Y, strict=True)]
CLEAN = "\n".join(["time,u,y", *ROWS, ""])
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def load(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_log(path, **options)

    return load


def stamped(pattern, header="Timestamp"):
    start = datetime(2024, 3, 4, 23, 58)
    times = (start + timedelta(seconds=10 * k) for k in range(len(T)))
    rows = (f"{t:{pattern}},{u},{y}" for t, u, y in zip(times, U, Y, strict=True))
    return "\n".join([f"{header},u,y", *rows])


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": CLEAN.replace(",y", ",y [°C]").encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "decimal commas": GERMAN,
    "grouped thousands": GERMAN.replace(";12", ";1.2"),
    "spaces": CLEAN.replace(",", "   "),
    "title": "Step test, column 3\nExported 2024-03-04\n\n" + CLEAN,
    "row of units": CLEAN.replace("y\n", "y\ns,%,°C\n"),
    "empty rows": CLEAN.replace("\n5,", "\n\n,,\n5,"),
    "capitals": CLEAN.replace("time,u,y", "TIME, Input, OUTPUT"),
    "quotes": "\n".join('"' + row.replace(",", '","') + '"' for row in CLEAN.split()),
    "no header": "\n".join(ROWS),
    "newest first": "\n".join(["time,u,y", *ROWS[::-1]]),
    "unused text": "\n".join(["time,u,y,quality", *(row + ",good" for row in ROWS)]),
    "broken remark": CLEAN.replace(",y", ",y,remark").replace("1202.00", '1202.00,"valve\nstuck"'),
    "gap": CLEAN.replace("1202.00", "#N/A"),
    "spike": CLEAN.replace("1202.00", "-9999"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_gives_the_clean_log(read, form):
    log = read(FORMS[form])
    assert log.dt == 0.5
    np.testing.assert_allclose([log.u[:, 0], log.y[:, 0]], [U, Y])


@pytest.mark.parametrize(
    "pattern",
    ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%H:%M:%S", "%d-%b-%y %X"],
)
def test_timestamps_run_on_past_midnight(read, pattern):
    log = read(stamped(pattern))
    assert (log.dt, len(log)) == (10, 40)


def test_date_and_time_may_have_a_column_each(read):
    assert read(stamped("%Y-%m-%d,%H:%M:%S", "Date,Time")).dt == 10


def test_missing_rows_are_filled_and_reported(read):
    log = read("\n".join(["time,u,y", *ROWS[:20], *ROWS[23:]]))
    np.testing.assert_allclose(log.y[:, 0], Y)
    assert "uneven" in log.notes[0]


def test_an_ambiguous_comma_is_not_guessed(read):
    text = "t;u;y\n" + "".join(f"{k};{int(k > 5)};1,{200 + k}\n" for k in range(30))
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        read(text)
    assert read(text, decimal="comma").y[0, 0] == 1.2
    assert read(text, decimal="point").y[0, 0] == 1200


def test_columns_are_chosen_by_name_in_any_case(read):
    text = "\n".join(["n,Steam (kg/h),Top,Feed", *(row + ",1" for row in ROWS)])
    with pytest.raises(InputError, match="--inputs"):
        read(text, time="n")
    log = read(text, time="n", inputs="steam", outputs=["TOP"])
    assert (log.inputs, log.outputs) == (("Steam (kg/h)",), ("Top",))


def test_two_dimensional_arrays_give_numbered_signals():
    log = load_log({"u": np.c_[U, T], "y": Y}, dt=2)
    assert (log.inputs, log.dt) == (("u1", "u2"), 2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time,u,y\n", "no rows of numbers"),
        (CLEAN[:80], "rows"),
        (CLEAN.replace("1202.00", "12o2"), "line 10, column 'y'"),
        (CLEAN.replace("\n7,", "\n3,"), "backwards at line 16"),
        (CLEAN.replace("1202.00", "1202,00"), "4 cells in line 10"),
        (CLEAN.replace("1202.00", '1202.00,"stuck'), "line 10 is not closed"),
        (b"PK\x03\x04", "save the log as CSV"),
        ("1," * 60_000, "limit"),
    ],
    ids=range(8),
)
def test_a_bad_log_names_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@given(st.integers(0, len(CLEAN)), st.text(',;."\n\t -e:19x', max_size=6), st.integers(0, 9))
def test_damage_gives_a_log_or_a_message(tmp_path_factory, place, junk, cut):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(CLEAN[:place] + junk + CLEAN[place + cut :])
    try:
        log = load_log(path)
    except InputError:
        return
    assert np.isfinite(log.y).all()
