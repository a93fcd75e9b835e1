"""A user's template is proved at the delivered controller, and a false file is refuted."""

from pathlib import Path

import numpy as np
import picos
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmisyn
from lmisyn import Hinf, Inequality, InputError, Template

SAMPLE = Path(__file__).parents[2] / "samples" / "0.2.0" / "design-template.json"
LAG = {"A": 1, "B1": 1, "B2": 1, "C1": 1, "C2": 1}  # u = -k x leaves the H∞ norm 1/(k − 1)
SPRING = {
    "A": [[0, 1], [-2, 0.1]], "B1": [[0], [1]], "B2": [[0], [1]],
    "C1": [[1, 0], [0, 0]], "D12": [[0], [0.3]], "C2": [[1, 0.7]],
}  # fmt: skip
ERROR = {"kind": "multiplicative", "M": [0.05, 0.05], "N": [1, 1]}


class BoundedReal(Template):
    """The H∞ norm as a user would write it, so that SLICOT knows what the bound means."""

    inequalities = Hinf.inequalities


def designed(plant, objective=None, **options):
    return lmisyn.design(plant, objective or BoundedReal(), max_iterations=12, **options)


def at_gain(plant, K, objective=None, **options):
    return designed(plant, objective, pattern={"fixed": K}, **options)


@pytest.mark.parametrize(
    ("plant", "options"),
    [
        (SPRING, {"order": 1}),
        (SPRING, {"controller": "pi"}),
        (SPRING, {"controller": "pd", "tau": "tune"}),
        ({**SPRING, "D22": 0.2}, {}),
        ({**SPRING, "A": [[1, 0.1], [-0.2, 1.01]], "dt": 0.1}, {"controller": "pd"}),
    ],
)
def test_the_bound_is_just_above_the_norm(plant, options, reference_norm):
    result = designed(plant, **options)
    assert result.status == "certified"
    assert 1 < result.bound / reference_norm(plant, result) < 1.005


@settings(max_examples=4)
@given(seed=st.integers(0, 1000), dt=st.sampled_from([None, 0.1]))
def test_no_bound_is_below_the_norm(seed, dt, random_plant, reference_norm):
    plant = random_plant(seed, dt=dt)
    plant = plant.replace(A=plant.A * 0.8 if dt else plant.A - np.eye(3))
    result = designed(plant)
    assert result.status == "certified"
    assert 1 < result.bound / reference_norm(plant, result) < 1.02


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_level_may_have_any_size(unit):
    result = at_gain({**LAG, "B1": [[unit, 1]]}, -5, inputs=[0])
    assert (result.status, result.bound) == ("certified", pytest.approx(unit / 4, rel=0.02))
    assert "BoundedReal from w[0] to z proved" in result.claim


def test_an_ideal_derivative_and_an_impulsive_plant():
    # (1 − Kd) x' = (1 + Kp) x + w peaks at rest.
    result = at_gain(LAG, {"Kp": -3, "Kd": -0.7}, controller="pd")
    assert (result.status, result.bound) == ("certified", pytest.approx(0.5005, rel=1e-3))
    # x₁' = x₂ + w and 0 = x₁ + u, with u = −x₂/4.
    plant = {"E": np.diag([1, 0]), "A": [[0, 1], [1, 0]], "B1": [[1], [0]], "B2": [[0], [1]]}
    result = at_gain({**plant, "C1": [[1, 0]], "C2": [[0, 1]]}, 0.25)
    assert (result.status, result.bound) == ("certified", pytest.approx(0.25025, rel=1e-3))


@pytest.mark.parametrize(
    ("plants", "options", "worst"),
    [
        ([LAG, {**LAG, "A": 2}], {}, 1 / 3),
        ([LAG, {**LAG, "A": 2}], {"cover": "hull"}, 1 / 3),
        ([LAG, {**LAG, "B2": 0.8}], {"lyapunov": "common"}, 1 / 3),
        ([LAG, {**LAG, "B2": 0.8, "C2": 0.75}], {"cover": "hull"}, 1 / 2),
        (LAG, {"uncertainty": {"M": 1, "Na": 2}}, 1 / 2),
        ([LAG, {**LAG, "A": 2}], {"cover": "hull", "uncertainty": {"M": 1, "Na": 2}}, 1),
        (LAG, {"gain_error": {"kind": "additive", "M": [1], "N": [1]}}, 1 / 3),
    ],
)
def test_the_bound_covers_the_worst_plant(plants, options, worst):
    result = at_gain(plants, -5, **options)
    assert result.status == "certified"
    assert worst < result.bound < 1.01 * worst


@pytest.mark.parametrize("side", ["input", "output"])
def test_each_gain_of_a_pd_has_its_error(side):
    options = {"controller": "pd", "tau": 0.1, "gain_error": {**ERROR, "side": side}}
    result = at_gain(LAG, {"Kp": -5, "Kd": -0.1}, **options)
    assert result.status == "certified"
    assert 1 / 3.75 < result.bound < 1.02 / 3.75


class Concave(Template):
    """Holds at C1 = ±1 from a far lower level than at C1 = 0."""

    def inequalities(self, plant, P, level):
        yield Inequality("stable", [[2 * P * plant.A]], U=[P * plant.B2], V=[plant.C2])
        yield Inequality("level", [[1.1 - plant.C1 * plant.C1 - level]])


class IgnoresD21(Template):
    def inequalities(self, plant, P, level):
        [each] = Hinf.inequalities(self, plant, P, level)
        yield Inequality("mine", each.psi, U=each.U, V=[plant.C2, 0, 0])


class Particular(BoundedReal):
    def inequalities(self, plant, P, level):
        assert plant.arrays.A.item() == 0.5
        return Hinf.inequalities(self, plant, P, level)


@pytest.mark.parametrize(
    ("plants", "template", "options", "reason"),
    [
        ([LAG, {**LAG, "C1": -1}], Concave(), {"cover": "hull"}, "not affine"),
        ([LAG, {**LAG, "D22": 0.1}], BoundedReal(), {"cover": "hull"}, "not affine"),
        (LAG, IgnoresD21(), {"uncertainty": {"M": 1, "Nb1": 1}}, "errors enter it elsewhere"),
        ({**LAG, "A": 0.5}, Particular(), {}, "fails on a nearby plant"),
    ],
)
def test_what_cannot_be_proved_is_only_verified(plants, template, options, reason):
    result = at_gain(plants, -5, template, **options)
    assert (result.status, result.bound) == ("verified", None)
    assert "(unchecked)" in result.claim
    assert any(reason in note for note in result.notes)


def test_what_only_rounding_makes_true_is_not_certified():
    class Cancelling(Template):
        def inequalities(self, plant, P, level):
            yield Inequality("stable", [[2 * P * plant.A]], U=[P * plant.B2], V=[plant.C2])
            yield Inequality("zero as typed", [[1e16 * (plant.C1 - (plant.B1 + plant.D11))]])

    result = at_gain(
        {**LAG, "B1": 0.1, "D11": 0.2, "C1": 0.3}, -5, "stabilize", limits=Cancelling()
    )
    assert result.status == "verified"
    assert "The template Cancelling is not proved: no witness was found." in result.notes


def with_variable(make):
    class Mine(Template):
        def inequalities(self, plant, P, level):
            yield Inequality("stable", [[2 * P * plant.A]], U=[P * plant.B2], V=[plant.C2])
            yield Inequality("level", [[picos.sum(make()) - level]])

    return Mine()


def test_the_bounds_of_a_variable_are_kept():
    result = at_gain(LAG, -5, with_variable(lambda: picos.RealVariable("t", 2, lower=[0.5, 1])))
    assert result.status == "certified"
    assert 1.5 < result.bound < 1.51
    with pytest.raises(InputError, match="'t' must be real"):
        at_gain(LAG, -5, with_variable(lambda: picos.IntegerVariable("t")))


class Decays(Template):
    """The level multiplies P, so this can only be a limit."""

    def inequalities(self, plant, P, level):
        psi = [[2 * P * plant.A + 2 * level * P]]
        yield Inequality("decay", psi, U=[P * plant.B2], V=[plant.C2])


@pytest.mark.parametrize("limit", [BoundedReal(0.26), Decays(3.9)])
def test_a_limit_is_proved_at_its_own_level_and_gain(limit):
    result = at_gain(LAG, -5, "h2", limits=limit)
    assert result.status == "certified"
    assert f"proved at level {limit.level} (their meaning is its author's)" in result.claim
    moved, other = result.to_dict(), result.to_dict()
    moved["controller"]["K"] = [[-4.8]]
    other["certificate"]["claims"][1]["level"] = 0.2
    for document in (moved, other):
        checks = lmisyn.check(document).checks
        assert [c.passed for c in checks if c.name == "custom proof"] == [False]


def claim_of(document):
    return document["certificate"]["claims"][0]


def last_of(document):
    return claim_of(document)["inequalities"][-1]


def test_the_sample_is_certified():
    result = lmisyn.load(SAMPLE)
    assert (result.status, result.bound) == ("certified", pytest.approx(0.25025, rel=1e-3))


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: d.update(bound=0.2499),
        lambda d: d.update(bound=None),
        lambda d: d.update(level=0.25),
        lambda d: d["controller"].update(K=[[-4.99]]),
        lambda d: d["plant"].update(B1=[[2]]),
        lambda d: claim_of(d).update(name="Another"),
        lambda d: claim_of(d).pop("inequalities"),
        lambda d: claim_of(d)["inequalities"].pop(),
        lambda d: last_of(d).update(margin=[-1, -1, -1]),
        lambda d: last_of(d).update(margin=[0, 1, 0]),
        lambda d: last_of(d)["terms"][0].update(D22=[[-0.2]], offset=[[0]]),
        lambda d: d["certificate"]["claims"].pop(),  # the one that proves stability
    ],
)
def test_an_edited_file_is_refuted(edit):
    document = lmisyn.load(SAMPLE).to_dict()
    edit(document)
    document["measured"] = None
    assert lmisyn.check(document).status == "refuted"


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: last_of(d).update(margin=[0]), "margin has 1 columns"),
        (lambda d: last_of(d)["terms"][0].update(V=[[1]]), "V has 1 columns"),
        (lambda d: last_of(d).update(psi=[[]] * 900), "too large to check"),
        (lambda d: claim_of(d).update(level=1), "no level of its own"),
    ],
)
def test_a_malformed_proof_is_bad_input(edit, message):
    document = lmisyn.load(SAMPLE).to_dict()
    edit(document)
    with pytest.raises(InputError, match=message):
        lmisyn.check(document)
