"""A derivative filter whose time is searched for."""

import pytest

import lmisyn

# z = (1 + 3 s/(1 + s/4)) w − u and y = w, so only Kp = 1, Kd = 3 and τ = 1/4 make z zero.
MATCHING = {"A": -4, "B1": 4, "B2": 0, "C1": -12, "C2": 0, "D11": 13, "D12": -1, "D21": 1}


def test_the_filter_of_a_model_matching_problem_is_found():
    result = lmisyn.design(MATCHING, controller="pd", tau="tune", max_iterations=1500)
    found = result.controller
    assert result.status == "certified"
    assert [found.Kp.item(), found.Kd.item(), found.tau] == pytest.approx([1, 3, 0.25], rel=1e-3)


def test_a_limit_on_kd_is_a_limit_on_kd():
    options = {"pattern": {"upper": {"Kd": 2}}, "max_iterations": 600}
    result = lmisyn.design(MATCHING, controller="pd", tau="tune", **options)
    assert result.controller.Kd.item() == pytest.approx(2, rel=0.01)
    assert result.controller.Kd.item() <= 2


@pytest.mark.parametrize("dt", [None, 0.1])
def test_it_improves_on_a_fixed_filter_that_starts_it(random_plant, reference_norm, dt):
    plant, options = random_plant(2, dt=dt), {"controller": "pd", "max_iterations": 500}
    fixed = lmisyn.design(plant, tau=0.02, **options)
    tuned = lmisyn.design(plant, tau="tune", start=fixed, **options)
    assert fixed.status == tuned.status == "certified"
    assert tuned.achieved == pytest.approx(reference_norm(plant, tuned), rel=1e-5)
    assert tuned.history[-1].value == pytest.approx(tuned.achieved, rel=1e-3)
    assert tuned.achieved < 0.999 * fixed.achieved


def test_gain_errors_are_refused():
    errors = {"kind": "additive", "M": 1, "N": 0.1}
    with pytest.raises(lmisyn.InputError, match='not supported with tau="tune"'):
        lmisyn.design(MATCHING, controller="pd", tau="tune", gain_error=errors)
