"""The checker rejects false claims, and no certified region holds an unstable point."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import lmisyn
from lmisyn import InputError, margins
from lmisyn.iterative.regions.splitting import Stuck
from lmisyn.synthesis.results.stored import rechecked
from lmisyn.verify.documents.margins import MarginWitness
from lmisyn.verify.exact.delays import proves, proves_nominal

SAMPLE = Path(__file__).parents[3] / "samples" / "margins-format-1.json"
SCALAR = {"A": 0, "A1": -1}


def edited(path, value):
    document = json.loads(SAMPLE.read_text())
    *parents, last = path
    entry = document
    for step in parents:
        entry = entry[step]
    entry[last] = value
    return document


def test_the_frozen_sample_keeps_its_status():
    assert lmisyn.load(SAMPLE).status == "certified"


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("delay", "common", "certified"), 0.36),
        (("delay", "common", "unlimited"), True),
        (("delay", "common", "exact"), 0.4),
        (("delay", "loops", 1, "frequency"), 1.0),
        (("delay", "box", "certified", 1, 1), 0.36),
        (("phase", "common"), 1.9),
        (("disk", "multiloop", "size"), 3.0),
        (("plant", "B2", 0, 0), 2.5),
        (("certificate", "nominal", "P"), [[1, 0], [0, -1]]),
        (("certificate", "delay.common", "cells"), [None]),
    ],
)
def test_an_edit_is_refuted(path, value):
    assert lmisyn.check(edited(path, value)).status == "refuted"


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("delay", "loops"), [{"exact": 9.0}] * 3),
        (("system",), {"A": [[-2]], "Ad": [[[1]]]}),
        (("certificate", "delay.common", "cells"), [[0, 1.0], None]),
        (("certificate", "delay.common", "method"), "trust"),
        (("uncertainty",), {"M": [[9], [9]], "Na": [[9, 9]]}),
        (("controller",), {"type": "static", "K": [[-1, 0], [0, -1]], "lead_lag": [-1, 5]}),
    ],
)
def test_a_malformed_file_is_bad_input(path, value):
    with pytest.raises(InputError):
        lmisyn.check(edited(path, value))


@pytest.mark.parametrize(("key", "value"), [("E", [[-1]]), ("dt", 1), ("A2", [[5]])])
def test_a_delay_system_has_no_part_that_the_proof_ignores(key, value):
    document = margins(SCALAR).to_dict()
    document["system"][key] = value
    with pytest.raises(InputError, match=f"unknown field '{key}'"):
        lmisyn.check(document)


@pytest.mark.parametrize("method", ["exclusion", "bessel", "free-weighting"])
def test_no_witness_reaches_past_the_boundary(read, method):
    document = margins(SCALAR, method=method, time_limit=600).to_dict()
    loop, witnesses = read(document)
    for delay, true in ((document["delay"]["common"]["certified"], True), (1.5708, False)):
        assert (
            proves(loop, "delay", np.array([[0, delay]]), witnesses["delay.common"], True) == true
        )


@pytest.mark.parametrize("kind", ["delay", "phase"])
def test_exclusion_gets_stuck_just_past_the_boundary(read, cells, kind):
    size = math.pi / 2 + 1e-7
    box = np.array([[-size * (kind == "phase"), size]])
    loop, _ = read({"system": {"A": [[0]], "Ad": [[[-1]]]}})
    assert isinstance(cells(loop, kind, box), Stuck)


def test_exclusion_proves_nothing_about_an_unstable_loop(read, cells):
    loop, _ = read({"system": {"A": [[2]], "Ad": [[[-1]]]}})  # no root ever crosses the axis
    box = np.array([[0.0, 1.0]])
    witness = MarginWitness("exclusion", centred=True, cells=cells(loop, "delay", box))
    assert proves(loop, "delay", box, witness, nominal=True)
    assert not proves(loop, "delay", box, witness, nominal=False)
    assert not any(proves_nominal(loop, MarginWitness(P=[[P]])) for P in (-1, 0, 1))


def test_exclusion_sees_roots_that_arrive_from_infinity(read, cells):
    loop, _ = read({"plant": {"A": [[-1]], "B2": [[1]], "C2": [[1]], "D22": [[2]]}})
    assert isinstance(cells(loop, "delay", [[0, 1e-9]]), Stuck)


def test_a_finite_proof_is_not_read_as_stability_for_every_delay():
    document = margins({"A": -2, "A1": -1}).to_dict()
    document["delay"]["common"] |= {"unlimited": False, "certified": 0.0}
    result = rechecked(document)[0]
    assert "up to 0" in result.claim


@settings(max_examples=5)
@given(st.integers(0, 10**6), st.integers(1, 2))
def test_no_point_of_a_certified_region_is_unstable(seed, loops):
    random = np.random.default_rng(seed)
    A, B, C = (random.normal(size=shape) for shape in ((3, 3), (3, loops), (loops, 3)))
    A -= np.eye(3)
    assume(np.linalg.eigvals(A - B @ C).real.max() < -0.05)
    result = margins((A, B, C), time_limit=600)
    assert result.status == "certified"
    for share in random.choice([-1, -0.4, 0.7, 1], (50, loops)):
        turn = np.exp(1j * share * result.phase["certified"])
        assert np.linalg.eigvals(A - B * turn @ C).real.max() < 0
    common = result.delay["common"]
    box = result.delay["box"]["certified"] if loops > 1 else [[0, common["certified"]]]
    for share in random.choice([0.3, 1], (3, loops)):
        assert result.roots(share * [high or 3.0 for _, high in box], 1)[0].real < 0
    if common["exact"] is not None:
        assert result.roots(1.001 * common["exact"], 1)[0].real > 0


def test_the_command_saves_what_verify_accepts(cli, tmp_path):
    loop, out = tmp_path / "loop.json", tmp_path / "margins.json"
    loop.write_text('{"G": [["1/s"]]}')
    done = cli("margins", loop, "--json", "--out", out)
    answer = json.loads(done.stdout)
    assert done.exit_code == cli("verify", out).exit_code == 0
    assert answer["delay"]["common"]["certified"] <= answer["delay"]["common"]["exact"]
    assert answer["phase"]["common"] == pytest.approx(math.pi / 2)


def test_an_unstable_loop_gets_a_message_and_no_margin(cli, tmp_path):
    loop = tmp_path / "loop.json"
    loop.write_text('{"G": [["1/(s-2)"]]}')
    done = cli("margins", loop)
    assert done.exit_code == 1
    assert "not stable without delay" in done.stdout
    assert margins(loop).delay is None
