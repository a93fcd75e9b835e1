"""``lmisyn design`` and the file that it writes."""

import json
from pathlib import Path

import pytest

import lmisyn

SAMPLE = Path(__file__).parents[2] / "samples" / "design-format-1.json"


def test_json_has_the_contracts_keys_and_the_file_verifies(cli, tmp_path):
    out = tmp_path / "pid.json"
    options = ["--controller", "pid", "--tau", "0.02", "--diagonal", "--level", "1.1"]
    answer = cli("design", "aircraft", *options, "--json", "--out", out)
    document = json.loads(answer.stdout)
    assert answer.exit_code == 0
    keys = {"status", "controller", "achieved", "bound", "lower_bound", "plant", "certificate"}
    assert keys | {"format"} <= document.keys()
    assert {"Kp", "Ki", "Kd", "tau"} <= document["controller"].keys()
    assert document == json.loads(out.read_text())
    assert json.loads(cli("verify", out, "--json").stdout)["status"] == "certified"

    document["controller"]["Kp"][0][0] *= -1
    out.write_text(json.dumps(document))
    assert cli("verify", out).exit_code == 1


def test_limits_and_channels_from_the_command_line(cli, tmp_path):
    plant = {"A": -1, "B1": 1, "B2": 1, "C1": [[1], [0]], "C2": 1, "D12": [[0], [1]]}
    (tmp_path / "plant.json").write_text(json.dumps(plant))
    answer = cli(
        "design", tmp_path / "plant.json", "--outputs", 0, "--limit", "hinf::1=0.75", "--json"
    )
    assert json.loads(answer.stdout)["achieved"] == pytest.approx(0.25, rel=0.01)


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        ('{"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}', 1, "PD"),
        ('{"A": [[0, 1], [0, 0]], "B": [0, 1, 1], "C": [1, 0]}', 2, "B2"),
        ('{"A": NaN, "B": 1, "C": 1}', 2, "A has NaN"),
        ('{"A": 1, "B": 1, "C": 1, "Q": 1}', 2, "'Q'"),
        ('{"vertices": 3}', 2, "vertices"),
    ],
)
def test_exit_status_and_message(cli, tmp_path, text, status, message):
    (tmp_path / "plant.json").write_text(text)
    answer = cli("design", tmp_path / "plant.json")
    assert answer.exit_code == status
    assert message in answer.output


@pytest.mark.parametrize(
    "words", [["--limit", "h2"], ["--limit", "h2=x"], ["--tau", "a"], ["--ordr", "1"]]
)
def test_bad_options_exit_with_two(cli, words):
    answer = cli("design", "aircraft", *words)
    assert answer.exit_code == 2
    assert words[0] in answer.output


def test_the_frozen_sample_opens_whole():
    result = lmisyn.load(SAMPLE)
    assert result.status == "certified"
    assert result.to_dict() == json.loads(SAMPLE.read_text())
    assert result.lower_bound <= result.achieved <= result.bound
    assert result.controller.type == "pid"
    assert len(result.plot().axes) == 4
    assert "tabular" in result.to_latex()
