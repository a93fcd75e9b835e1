"""A Windows console in a legacy code page."""

import io
import os
import subprocess
import sys

import pytest

import lmisyn
from lmisyn.synthesis.cli import main
from lmisyn.synthesis.results.console import printable


def console(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("utf-8", "H∞ ≤ 1 ± σ, Γ, Kühler, Aᵀ, 温"),
        ("cp1252", "Hinf <= 1 ± sigma, Gamma, Kühler, AT, ?"),
        ("ascii", "Hinf <= 1 +/- sigma, Gamma, Kuhler, AT, ?"),
    ],
)
def test_only_what_the_console_lacks_is_spelled_out(monkeypatch, encoding, shown):
    console(monkeypatch, encoding)
    assert printable("H∞ ≤ 1 ± σ, Γ, Kühler, Aᵀ, 温") == shown


def test_a_result_prints_from_python(monkeypatch):
    result = lmisyn.design({"A": -1, "B1": 1, "B2": 1, "C1": 1, "C2": 1}, "hinf", max_gain=2)
    console(monkeypatch, "cp1252")
    print(result, [result], flush=True)
    assert sys.stdout.buffer.getvalue().count(b"Hinf norm from w to z") == 2


def test_the_command_prints():
    command = [sys.executable, "-m", "lmisyn", "design", "helicopter", "--objective", "hinf"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    run = subprocess.run(command, env=environment, capture_output=True, timeout=120)
    assert (run.returncode, b"Hinf norm" in run.stdout) == (0, True)


@pytest.mark.parametrize("command", main.list_commands(None))
def test_help_fits_the_code_page(cli, command):
    assert cli(command, "--help").stdout.encode("cp1252").startswith(b"Usage")
