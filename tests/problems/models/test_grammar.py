import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lmisyn import InputError, TransferMatrix


@pytest.mark.parametrize(
    "text",
    [
        "12.8*exp(-3*s)/(16.7*s+1)",
        "12.8 e^(-3s)/(16.7s+1)",
        "12.8e^-3s/(1+16.7s)",
        "12.8/(16.7 s + 1) e^{−3 s}",
        "1.28E1·EXP(-S*3)/[16.7S+1]",
        "12.8*(16.7*s+1)**-1*exp(-s)^3",
    ],
)
def test_spellings_give_one_element(text):
    assert TransferMatrix(text).to_dict() == {
        "G": [[{"num": [12.8], "den": [16.7, 1], "delay": 3}]]
    }


@pytest.mark.parametrize(
    ("text", "num", "den"),
    [
        ("1/s(s+1)", (1,), (1, 1, 0)),
        ("1/(s+1)*(s+2)", (1, 2), (1, 1)),
        ("-s²/(s+1)^2", (-1, 0, 0), (1, 2, 1)),
        ("1/s - 1/(s+1)", (1,), (1, 1, 0)),
        ("(s-0.1)/(s^2-0.01)", (1,), (1, 0.1)),
        ("0*exp(-s)", (0,), (1,)),
    ],
)
def test_precedence_and_cancellation(text, num, den):
    element = TransferMatrix(text)[0, 0]
    assert (element.num, element.den, element.delay) == (num, den, 0)


@pytest.mark.parametrize(
    ("G", "cause"),
    [
        ("__import__('os')", "expected a number"),
        ("exp(2*s)/(s+1)", "delay is negative"),
        ("exp(-s^2)", "must be a delay"),
        ("(1-exp(-s))/s", "different delays"),
        ("s+1", "improper"),
        ("1/(s-s)", "divides by zero"),
        ("1/2s", "ambiguous"),
        ("1/(16,7s+1)", "with a point"),
        ("1/(s+1", "found the end"),
        ("1/s^0.5", "whole number"),
        ("1/s^999999999", "limit"),
        ("((((9^60)^60)^60)^60)^60", "limit"),
        ("1/((s+1)^60)^60", "limit"),
        ("1e999999999", "limit"),
        ("(" * 4000 + "1" + ")" * 4000, "limit"),
        ("1+" * 10**6, "limit"),
        ([["1"] * 101], "limit"),
        ([["1", "2"], ["3"]], "different lengths"),
        ([], "empty"),
        ([[None]], r"G\[0\]\[0\]"),
        ({"num": [1], "dem": [1, 1]}, "did you mean 'den'"),
        ({"num": [1], "den": [0]}, "denominator is zero"),
        ({"num": [float("nan")]}, "NaN"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_input_is_refused_quickly_by_cause(G, cause):
    start = time.process_time()
    with pytest.raises(InputError, match=cause):
        TransferMatrix(G)
    assert time.process_time() - start < 1


_WORDS = [*"s()+-*/^e. ,²9", "exp", "0", "1", "2.5", "1e300", "e^(-s)", "(s+1)", "60", "٣"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(_WORDS), max_size=12).map("".join) | st.text(max_size=20))
def test_any_text_is_refused_or_reads_back(text):
    try:
        G = TransferMatrix(text)
    except InputError:
        return
    assert TransferMatrix(**G.to_dict()) == G
    assert np.allclose(TransferMatrix(str(G[0, 0]))(0.3 + 1j), G(0.3 + 1j))


def test_frequency_response_and_dc_gain():
    G = TransferMatrix([["2 e^(-3s)/(5s+1)", "-1/s"]])
    assert np.allclose(G.frequency_response([0.2]), [[[2 * np.exp(-0.6j) / (1 + 1j), 5j]]])
    assert G.dc_gain.tolist() == [[2, -np.inf]]
    assert G.has_delays and G.shape == (1, 2)
