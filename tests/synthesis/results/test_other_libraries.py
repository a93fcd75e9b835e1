"""python-control, SciPy and MATLAB: plants in, controllers out."""

import json
import subprocess
import sys

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.io import loadmat

from lmisyn import InputError, design, load, load_plant, tune
from lmisyn.problems.io import load_state_space
from lmisyn.problems.mixed_sensitivity import mixed_sensitivity
from lmisyn.synthesis.results.controller import Controller, LinearSystem

POINT = 0.3 + 0.7j
KP, KI, KD = np.array([[[1, 2], [3, 4]], [[5, 6], [0, 8]], [[0.9, 0], [0.2, 0.3]]])
PID = {"type": "pid", "sign": "u = +K y", "Kp": KP, "Ki": KI, "Kd": KD, "tau": None}


def whole(plant, s=POINT):
    """The transfer matrix from (w, u) to (z, y) at ``s``."""
    E = np.eye(plant.states) if plant.E is None else plant.E
    states = np.linalg.solve(s * E - plant.A, np.hstack([plant.B1, plant.B2]))
    D = np.block([[plant.D11, plant.D12], [plant.D21, plant.D22]])
    return np.vstack([plant.C1, plant.C2]) @ states + D


def random_system(seed, states, outputs, inputs):
    normal = np.random.default_rng(seed).normal
    shapes = ((states, states), (states, inputs), (outputs, states), (outputs, inputs))
    return control.ss(*(normal(size=shape) for shape in shapes))


@pytest.mark.parametrize("dt", [None, 0.5, True])
def test_every_form_of_one_system(dt):
    num, den = [2.0, 6.0], [1.0, 0.25, -0.125]
    zpk, matrices = ([-3], [-0.5, 0.25], 2), signal.tf2ss(num, den)
    sampled = {"dt": dt} if dt else {}
    for system in (
        control.tf(num, den, dt or 0),
        control.zpk(*zpk, dt or 0),
        control.ss(*matrices, dt or 0),
        signal.TransferFunction(num, den, **sampled),
        signal.ZerosPolesGain(*zpk, **sampled),
        signal.StateSpace(*matrices, **sampled),
        LinearSystem(*matrices, dt and float(dt)),
    ):
        plant = load_state_space(system)
        assert (plant.states, plant.dt) == (2, dt)
        assert whole(plant) == pytest.approx(np.polyval(num, POINT) / np.polyval(den, POINT))


def test_a_quickly_sampled_transfer_function_keeps_its_states():
    system = control.sample_system(control.tf(6, [1, 6, 11, 6]), 0.001)
    plant = load_plant(system)
    assert plant.states == 3
    assert whole(plant, np.exp(0.001j)) == pytest.approx(system(np.exp(0.001j)), rel=1e-5)


@pytest.mark.parametrize("convert", [control.ss, control.tf, lambda s: (s.A, s.B, s.C, s.D)])
def test_nmeas_and_ncon_split_as_in_python_control(convert):
    system, K = random_system(0, 2, 3, 3), np.array([[0.2], [-0.1]])
    P = whole(plant := load_plant(convert(system), nmeas=1, ncon=2))
    assert (plant.nmeas, plant.ncon) == (1, 2)
    closed = P[:2, :1] + P[:2, 1:] @ K @ P[2:, :1] / (1 - P[2:, 1:] @ K)
    assert closed == pytest.approx(system.lft(control.ss([], [], [], K), nu=2, ny=1)(POINT))


@pytest.mark.parametrize(
    ("source", "sizes", "message"),
    [
        (random_system(0, 2, 2, 2), {"nmeas": 3, "ncon": 1}, "nmeas must be at most 2"),
        (random_system(0, 2, 2, 2), {"nmeas": 1, "ncon": 0}, "ncon must be a whole number"),
        ("aircraft", {"nmeas": 1, "ncon": 1}, "already split"),
        (control.tf([1, 0, 0], [1, 1]), {}, "improper"),
        (control.frd([1, 2], [1, 2]), {}, "FrequencyResponseData is not a plant"),
        (control.ss([], [], [], 2), {}, "constant gain"),
        (3, {}, "expected a file"),
    ],
)
def test_what_is_not_a_plant(source, sizes, message):
    with pytest.raises(InputError, match=message):
        load_plant(source, **sizes)


def test_reading_a_plant_imports_no_optional_library():
    script = (
        "import sys, lmisyn; lmisyn.load_plant('aircraft'); "
        "sys.exit(' '.join({'control', 'h5py', 'matplotlib'} & set(sys.modules)) or 0)"
    )
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 0


@pytest.mark.parametrize(
    ("changes", "dt", "law"),
    [
        ({}, None, lambda s: KP + KI / s + KD * s),
        ({"tau": 0.1}, None, lambda s: KP + KI / s + KD * s / (0.1 * s + 1)),
        ({"tau": [1, 2]}, None, lambda s: KP + KI / s + KD * s / (np.array([1, 2]) * s + 1)),
        ({"type": "pi", "Kd": 0 * KD}, None, lambda s: KP + KI / s),
        ({"type": "pd", "Ki": 0 * KI}, None, lambda s: KP + KD * s),
        (
            {"type": "quasi-pid", "D": KP},
            None,
            lambda s: KP + KI @ np.linalg.inv(s * np.eye(2) + KP) + KD * s,
        ),
        ({}, 0.5, lambda z: KP + KI * 0.5 / (z - 1) + KD * (z - 1) / (0.5 * z)),
        ({"tau": 2}, 0.5, lambda z: KP + KI * 0.5 / (z - 1) + KD * (z - 1) / (2.5 * z - 2)),
    ],
)
def test_exported_pid_controllers_follow_their_laws(changes, dt, law):
    exported = Controller.from_dict({**PID, **changes}, dt).to_control()
    assert exported(POINT) == pytest.approx(law(POINT))
    assert exported.dt == (dt or 0)


def test_only_integrated_measurements_get_a_state():
    fields = {**PID, "type": "pi", "Ki": KI * [0, 1], "Kd": 0 * KD, "integrated": [1]}
    system = Controller.from_dict(fields).state_space()
    assert system.poles().tolist() == [0]
    assert system.frequency_response(2.0)[0] == pytest.approx(KP + KI * [0, 1] / 2j)


def test_a_dynamic_controller_is_unpacked():
    fields = {"type": "dynamic", "sign": "u = +K y", "order": 1, "K": [[1, 2, 3], [4, 5, -6]]}
    controller = Controller.from_dict(fields)
    expected = np.array([[1, 2]]) + 3 * np.array([[4, 5]]) / (POINT + 6)
    assert controller.to_control()(POINT) == pytest.approx(expected)
    assert [table.title for table in controller.tables()] == ["Ak (u = +K y)", "Bk", "Ck", "Dk"]


def test_an_ideal_derivative_goes_to_scipy_only_as_one_loop():
    one = Controller.from_dict({**PID, "Kp": 1, "Ki": 2, "Kd": 3}).to_scipy()
    assert (one.num.tolist(), one.den.tolist()) == ([3, 1, 2], [1, 0])
    with pytest.raises(InputError, match="ideal derivative.*tau"):
        Controller.from_dict(PID).to_scipy()


@pytest.mark.parametrize("scale", [1e-15, 1e-30])
def test_tiny_coefficients_reach_scipy(scale):
    gains = {"Kp": scale, "Ki": 2 * scale, "Kd": 3 * scale}
    exported = Controller.from_dict(PID | gains).to_scipy()
    assert exported.num.tolist() == [3 * scale, scale, 2 * scale]
    assert exported.den.tolist() == [1, 0]


@pytest.mark.parametrize("controller", ["static", "pd"])
def test_a_design_keeps_the_signals_names_through_its_file(controller, tmp_path):
    names = {"inputs": ["wind", "torque"], "outputs": ["sway", "angle"]}
    P = control.ss([[0, 1], [2, -3]], [[0, 0], [1, 1]], [[1, 1], [1, 0]], 0, **names)
    design(P, nmeas=1, ncon=1, controller=controller).save(tmp_path / "design.json")
    result = load(tmp_path / "design.json")
    K, loop = result.controller.to_control(), result.closed_loop.to_control()
    assert (K.input_labels, K.output_labels) == (["angle"], ["torque"])
    assert (loop.input_labels, loop.output_labels) == (["wind"], ["sway"])
    if controller == "static":
        joined = control.interconnect([P, K], inputs="wind", outputs="sway")
        assert joined(POINT) == pytest.approx(loop(POINT))


@pytest.mark.parametrize(
    ("options", "inputs"),
    [
        ({"method": "dri-simc"}, ["level_reference"]),
        ({"method": "quasi-pid"}, ["valve_load"]),
        ({"method": "two-gain", "dt": 0.1}, ["level_reference", "valve_load"]),
    ],
)
def test_a_tuned_controller_takes_the_error_and_not_the_output(options, inputs):
    result = tune(control.tf(2, [1, 3, 3, 1], inputs="valve", outputs="level"), **options)
    K, loop = result.controller.to_control(), result.closed_loop.to_control()
    assert (K.input_labels, K.output_labels) == (["level_error"], ["valve"])
    assert (loop.input_labels, loop.output_labels) == (inputs, ["level"])


def test_names_pass_through_mixed_sensitivity_and_lose_their_dots():
    G = {"G": "1/(s+1)", "inputs": ["FC1.OUT"], "outputs": ["level"]}
    K = design(mixed_sensitivity(G, S=1)).controller.to_control()
    assert (K.input_labels, K.output_labels) == (["level_error"], ["FC1_OUT"])


@pytest.mark.parametrize(
    "parts",
    [
        ([-3], [2], 5),
        ([], [2, 1], 5),
        (np.array([-3.0]), np.array([2.0]), np.float64(5)),
        ([-0.3], [2], 5, 0.1),
        ([1], [1, -2], 0.1),
        ([1], [1, -2]),
    ],
)
def test_scipys_tuples_are_refused_as_ambiguous(parts):
    with pytest.raises(InputError, match="ambiguous"):
        load_plant(parts)


def test_a_tuple_of_matrices_or_of_numbers_is_a_b_c():
    for parts in (([[-3]], [2], 5), (-3, 2, 5)):
        assert load_plant(parts).to_dict() == {"A": [[-3]], "B2": [[2]], "C2": [[5]]}


@pytest.mark.parametrize("as_file", [False, True])
def test_the_sampled_helicopter_as_a_transfer_function_gets_a_design(as_file, saved):
    HE1 = load_plant("helicopter")
    system = control.sample_system(control.ss(HE1.A, HE1.B2, HE1.C2, 0), 0.01)
    source = control.tf(system)
    if as_file:
        pairs = zip(source.num[0], source.den[0], strict=True)
        G = [[{"num": num.tolist(), "den": den.tolist()} for num, den in pairs]]
        source = saved("he1.json", json.dumps({"G": G, "dt": 0.01}))
    assert load_plant(source).states == 4
    result = design(source)
    assert result.status == "certified"
    closed = system.A + system.B @ result.controller.K @ system.C
    assert np.abs(np.linalg.eigvals(closed)).max() < 1


def test_mat_export(tmp_path):
    Controller.from_dict({**PID, "tau": 0.1}).save_mat(tmp_path / "k.mat")
    found = loadmat(tmp_path / "k.mat")
    system = control.ss(*(found[name] for name in ("Ak", "Bk", "Ck", "Dk")))
    assert system(POINT) == pytest.approx(KP + KI / POINT + KD * POINT / (0.1 * POINT + 1))
    assert (found["Kd"].tolist(), found["law"][0], found["Ts"]) == (KD.tolist(), "u = +K y", 0)
    LinearSystem(KP, KI, KD, KP, 0.5).save_mat(tmp_path / "loop.mat")
    back = load_plant(tmp_path / "loop.mat")
    assert (back.B2.tolist(), back.dt) == (KI.tolist(), 0.5)


@given(st.integers(0, 1000), st.integers(1, 2), st.integers(1, 2), st.sets(st.sampled_from("123")))
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_mixed_sensitivity_agrees_with_augw(seed, outputs, inputs, left_out):
    G = random_system(seed, 3, outputs, inputs)
    weights = [control.tf([0.5, 1], [1, 0.01]), control.tf([1, 1], [1, 9]), control.tf(2, [1, 3])]
    kept = [
        None if str(k) in sorted(left_out)[:2] else control.ss(w) for k, w in enumerate(weights, 1)
    ]
    plant = mixed_sensitivity(G, S=kept[0], KS=kept[1], T=kept[2])
    assert (plant.nmeas, plant.ncon) == (outputs, inputs)
    assert whole(plant) == pytest.approx(control.augw(G, *kept)(POINT))


def test_weights_as_text_numbers_lists_and_matrices():
    G = random_system(1, 2, 2, 1)
    P = whole(mixed_sensitivity(G, S=["1/(s+1)", 3], KS=0.1, T=[[1, "s/(s+2)"]]))
    g, error = G(POINT), np.hstack([np.eye(2), -G(POINT)])
    assert P[:2] == pytest.approx(np.diag([1 / (POINT + 1), 3]) @ error)
    assert P[2] == pytest.approx([0, 0, 0.1])
    assert P[3] == pytest.approx([0, 0, g[0, 0] + g[1, 0] * POINT / (POINT + 2)])


def test_weights_on_sampled_and_descriptor_plants():
    plant = mixed_sensitivity({"A": 0.5, "B": 1, "C": 1, "E": 2, "dt": 0.1}, T="1/(s+1)")
    s = 20 * (POINT - 1) / (POINT + 1)
    assert whole(plant)[0, 1] == pytest.approx(1 / (2 * POINT - 0.5) / (s + 1))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({}, "at least one"),
        ({"S": "1/s"}, "weight on S: it is not stable"),
        ({"KS": [1, 2, 3]}, "weight on KS: it acts on 3 channels, but the signal has 2"),
        ({"T": "s + 1"}, "weight on T: .*improper"),
        ({"T": control.tf(1, [1, 0.5], 0.1)}, "sampled"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(InputError, match=message):
        mixed_sensitivity("aircraft", **weights)
