import json
import runpy
from itertools import combinations, permutations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmisyn

TESTS = Path(__file__).parents[2]
BOOK = runpy.run_path(str(TESTS.parent / "benchmarks/literature/pairing.py"))
WOOD_BERRY = [
    ["12.8*exp(-s)/(16.7*s+1)", "-18.9*exp(-3*s)/(21*s+1)"],
    ["6.6*exp(-7*s)/(10.9*s+1)", "-19.4*exp(-3*s)/(14.4*s+1)"],
]
TANKS = [[-0.3, 0.1, 0.2], [0.1, -0.4, 0.3], [0.2, 0.3, -0.5]]
seeds = st.integers(0, 10**6)


def random_gain(seed, n=4):
    return np.random.default_rng(seed).standard_normal((n, n))


def test_the_books_examples_recompute():
    for name, printed, found, _ in BOOK["figures"]():
        rounding = 0.1 if name.startswith("2.3") else 1e-4
        assert np.ravel(found) == pytest.approx(printed, rel=1e-4, abs=rounding), name


def test_two_loops_follow_the_closed_form():
    result = lmisyn.pair({"G": WOOD_BERRY})
    coupling = 18.9 * 6.6 / (12.8 * 19.4)
    assert (result.status, result.pairing) == ("verified", [0, 1])
    assert result.rga[0, 0] == pytest.approx(1 / (1 - coupling))
    assert result.niederlinski == pytest.approx(1 - coupling)
    assert result.interaction[0].tolist() == [pytest.approx(coupling), np.inf]


def test_example_6_tolerates_one_failure_but_not_two():
    dcli = lmisyn.pair(BOOK["FRAGILE"], pairing=[0, 1, 2, 3]).dcli
    assert dcli["single"]["least"][0] == pytest.approx(-0.9953, abs=1e-4)
    assert dcli["multiple"]["least"][0] == pytest.approx(-1.3439, abs=1e-4)
    assert dcli["multiple"]["failed"][0] == [1, 3]
    assert not dcli["multiple"]["holds"]
    assert lmisyn.pair(BOOK["CHIANG_LUYBEN"], pairing=[0, 1, 2, 3]).dcli["multiple"]["holds"]


@given(seeds)
def test_ranking_matches_brute_force(seed):
    G = random_gain(seed)
    result = lmisyn.pair(G, top=24)
    rga = G * np.linalg.inv(G).T
    admissible = [
        list(p)
        for p in permutations(range(4))
        if (np.diag(rga[:, p]) > 0).all() and np.linalg.det(G[:, p]) / np.diag(G[:, p]).prod() > 0
    ]
    admissible.sort(key=lambda p: np.diag(result.interaction[:, p]).prod())
    assert [entry["pairing"] for entry in result.ranking] == admissible


@given(seeds)
def test_integrity_means_that_all_principal_minors_are_positive(seed):
    G = random_gain(seed) + 2 * np.eye(4)
    result = lmisyn.pair(G)
    if result.pairing:
        scaled = G[:, result.pairing] / np.diag(G[:, result.pairing])
        sets = [s for size in (2, 3, 4) for s in combinations(range(4), size)]
        positive = all(np.linalg.det(scaled[np.ix_(s, s)]) > 0 for s in sets)
        assert result.dcli["multiple"]["holds"] == positive


@given(seeds)
def test_units_do_not_matter(seed):
    G, (rows, columns) = random_gain(seed), 10 ** (4 * random_gain(seed + 1)[:2])
    plain, scaled = lmisyn.pair(G), lmisyn.pair(rows[:, None] * G * columns)
    assert (scaled.status, scaled.pairing) == (plain.status, plain.pairing)


def test_a_shuffled_dominant_diagonal_of_ten_is_found():
    order = np.random.default_rng(0).permutation(10)
    G = (np.eye(10) + 0.03 * random_gain(0, 10))[:, order]
    assert lmisyn.pair(G).pairing == np.argsort(order).tolist()


def test_integrators_are_factored_out():
    result = lmisyn.pair([["1/s", "3/(s*(s+1))"], ["2/(s+1)", "1/(2*s+1)"]])
    assert (result.pairing, result.rga[0, 1]) == ([1, 0], pytest.approx(1.2))


def test_a_relative_gain_that_is_zero_as_typed_is_not_positive():
    # The doubles give the first two loops a determinant of +1.4e-17.
    result = lmisyn.pair([[0.1, 0.3, 0], [0.3, 0.9, -1], [-1, 0, 1]], pairing=[0, 1, 2])
    assert (result.status, result.rga[2, 2]) == ("refuted", 0)


def test_a_truly_slow_mode_is_no_obstacle():
    result = lmisyn.pair({"A": np.diag([-1e-9, -1]), "B": np.eye(2), "C": [[1, 0.1], [0.1, 1]]})
    assert (result.status, result.rga[0, 0]) == ("verified", pytest.approx(1 / 0.99))


def test_a_negative_relative_gain_is_refuted():
    assert lmisyn.pair(WOOD_BERRY, pairing=[1, 0]).status == "refuted"


@pytest.mark.parametrize(
    ("plant", "options", "cause"),
    [
        ([[1, 2]], {}, "square"),
        ([[1, 2], [2, 4]], {}, "singular"),
        ([[0.1, 0.3], [0.3, 0.9]], {}, "singular"),
        ([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6], [0.7, 0.8, 0.9]], {}, "singular"),
        ({"A": TANKS, "B": [[1], [-1], [0]], "C": [[1, 0, 0]]}, {}, "stable plant"),
        ([["1/(s-1)"]], {}, "stable"),
        (WOOD_BERRY, {"pairing": [0, 0]}, "2 different inputs"),
        (WOOD_BERRY, {"top": 0}, "top"),
    ],
)
def test_bad_input_names_its_cause(plant, options, cause):
    with pytest.raises(lmisyn.InputError, match=cause):
        lmisyn.pair(plant, **options)


def test_the_command_saves_what_verify_accepts(cli, tmp_path):
    plant, out = tmp_path / "plant.json", tmp_path / "pairing.json"
    plant.write_text(json.dumps({"G": WOOD_BERRY}))
    assert json.loads(cli("pair", plant, "--json", "--out", out).stdout)["pairing"] == [0, 1]
    assert cli("verify", out).exit_code == 0
    assert cli("pair", plant, "--pairing", "1,0").exit_code == 1
    assert cli("pair", plant, "--pairing", "a,b").exit_code == 2


def test_the_frozen_sample_keeps_its_status():
    result = lmisyn.load(TESTS / "samples/pairing-format-1.json")
    assert (result.status, result.pairing) == ("verified", [1, 2, 0])
    assert "y1-u2" in str(result)
    assert result.plot().axes
