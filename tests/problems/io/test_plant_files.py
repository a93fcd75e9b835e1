"""The same plant, saved in the many ways that people save it."""

import json
import struct
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from lmisyn import InputError, Plant, TransferMatrix, load_plant
from lmisyn.problems.arrays import as_matrix
from lmisyn.problems.io import catalogue, load_lure, load_state_space, read_mapping

CLEAN = {
    "A": [[0, 1], [-2, -3.5]],
    "B1": [[1], [0]],
    "B2": [[0], [1]],
    "C1": [[1, 0], [0, 0]],
    "C2": [[4, 5]],
    "D12": [[0], [2]],
    "dt": 0.1,
}
SMALL = {"A": [[0, 1], [-2, -3]], "B": [[0], [1]], "C": [[1, 0]]}
TOML = "\n".join(f"{key} = {value}" for key, value in CLEAN.items())
TEXT = json.dumps({"name": "Kühler", **CLEAN}, indent=1, ensure_ascii=False)
G = [["1/(s+1)", "2/(s+2)", "0"], ["3/(s+3)", "4", "5*exp(-s)/(s+5)"]]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(saved, encoding, line_end):
    for name, text in (("p.json", TEXT), ("p.toml", f"# Kühler\n\n{TOML}\n")):
        path = saved(name, text.replace("\n", line_end).encode(encoding))
        assert load_plant(path).to_dict() == CLEAN


def test_text_pasted_from_a_page(saved):
    for name, text in (("p.json", TEXT.replace("\n}", ",\n}")), ("p.toml", TOML)):
        pasted = f"```\n// the rig\n{text}\n```".replace(" ", "\N{NO-BREAK SPACE}")
        assert load_plant(saved(name, pasted)).to_dict() == CLEAN


@pytest.mark.parametrize("name", ["P.JSON", "p.txt", "p"])
def test_the_contents_tell_the_format(saved, name):
    assert load_plant(saved(name, TEXT)).to_dict() == CLEAN


@pytest.mark.parametrize(
    "changes",
    [
        {"B2": [0, 1], "C2": [4, 5], "D12": [0, 2]},
        {"A": "[0 1; -2 -3.5]", "B2": "[0; 1]", "C2": "[4, 5];", "dt": "0.1"},
        {"A": "[0,1\n\n \N{MINUS SIGN}2,-35e-1;]"},
        {"A": [["0", " 1"], ["-2", "-3,5"]]},
        {"A": [np.array([0, 1]), (Fraction(-2), np.float32(-3.5))]},
        {"D11": 0, "D21": [[0]], "D22": [], "E": np.eye(2), "dt": [[0.1]]},
        {"dt": None, "Ts": 0.1},
        {"E": []},
        {"E": [[]]},
        {"E": "[]"},
    ],
)
def test_ways_to_write_a_matrix(changes):
    assert load_plant({**CLEAN, **changes}).to_dict() == CLEAN


def test_keys_in_any_case_and_inside_a_plant_table(saved):
    assert load_plant({key.swapcase(): value for key, value in CLEAN.items()}).to_dict() == CLEAN
    assert load_plant(saved("p.toml", f"[Plant]\n{TOML}")).to_dict() == CLEAN


def test_flat_vectors_take_the_only_shape_that_fits():
    plant = load_plant({"A": -1, "B": [1, 2], "C": [3, 4, 5]})
    assert (plant.B2.shape, plant.C2.shape) == ((1, 2), (3, 1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": [[0, 1]]}, "A must be square"),
        ({"A": [[0, 1], [2]]}, "A has rows of different lengths"),
        ({"A": "[0 1; 2]"}, "A has rows of different lengths"),
        ({"A": [[0, 1], [2, float("nan")]]}, "A has NaN"),
        ({"A": [[0, 1], [2, 1j]]}, "A has complex"),
        ({"A": [[0, 1], [2, True]]}, "A must hold numbers"),
        ({"A": [[0, 1], [2, None]]}, "A must hold numbers"),
        ({"A": "[0 1; 2 1 - 1]"}, "A must hold real numbers"),
        ({"A": "__import__('os')"}, "A must hold real numbers"),
        ({"A": "[0,5 1; 2 3]"}, "A: the commas .* may mark decimals"),
        ({"A": [[0, "1,250"], [2, 3]]}, "decimals or thousands"),
        ({"A": np.zeros((2, 2, 2))}, "A must be a matrix"),
        ({"B": [[0, 1]]}, r"B2 \(or B\) has 1 rows, but A gives 2 states"),
        ({"C": None}, r"no C2 \(or C\)"),
        ({"B2": [0, 1]}, "B and B2 name the same"),
        ({"a": 1}, "'A' is given twice"),
        ({"D_12": 1}, "unknown plant key 'D_12'; did you mean 'D12'"),
        ({"dt": -2}, "dt must be at least 0"),
        ({"dt": 1, "Ts": 2}, "dt and Ts"),
        ({"G": "1/s"}, "G is a whole plant"),
        ({"nmeas": 1}, "both nmeas and ncon"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        load_plant({**SMALL, **changes})


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("p.json", " \n", "empty"),
        ("p.json", '{"A": 0,5}', "not valid JSON.*line 1"),
        ("p.json", "[1]", "named values"),
        ("p.json", '{"A": 1, "B": 1, "C": 1, "A": 2}', "'A' is given twice"),
        ("p.toml", "A = [1 2]", "not valid TOML"),
        (
            "p.m",
            "% rig\nA = [0 1; -2 -3];\nsys = ss(A, B, C, 0);",
            "MATLAB code .* save A, B, C, D",
        ),
        ("p.txt", "A = [0 1; -2 -3];\nB = [0; 1];", "MATLAB code"),
        ("p.csv", "1;2\n3;4", "not a JSON, TOML"),
        ("p.mat", "# Created by Octave 7.3.0\n# name: A", "save -v7"),
        ("p.mat", "some text", "not a readable .mat"),
        ("p.npz", "some text", "not a readable .npz"),
    ],
)
def test_unreadable_files_are_named(saved, name, content, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        load_plant(saved(name, content))


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(saved, packed, save):
    arrays = {**CLEAN, "A": np.asfortranarray(CLEAN["A"]), "B2": np.array([0, 1], ">i2")}
    assert load_plant(saved("p.npz", packed(save, **arrays))).to_dict() == CLEAN
    assert load_plant(saved("g.npz", packed(save, G=G))) == TransferMatrix(G)


@pytest.mark.parametrize("in_struct", [False, True])
@pytest.mark.parametrize("version", ["5", "7", "7.3"])
def test_mat_with_sparse_integer_and_empty_matrices(saved, packed, mat73, version, in_struct):
    variables = {
        **CLEAN,
        "A": scipy.sparse.csc_array(CLEAN["A"]),
        "C2": np.array(CLEAN["C2"], np.int8),
        "D11": scipy.sparse.csc_array((2, 1)),
        "D22": np.zeros((0, 0)),
        "name": "rig",
    }
    variables = {"sys": variables} if in_struct else variables
    if version == "7.3":
        data = mat73(variables)
    else:
        data = packed(savemat, variables, do_compression=version == "7")
    assert load_plant(saved("p.mat", data)).to_dict() == CLEAN


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_a_workspace_gives_its_plant_and_names_what_was_not_read(saved, packed, mat73, version):
    others = {"t": np.arange(5000.0), "g": 9.81, "d": 0.3, "K": [[1.0, 2]], "who": "me"}
    data = mat73(SMALL | others) if version == "7.3" else packed(savemat, SMALL | others)
    plant = load_plant(saved("work.mat", data))
    assert plant.to_dict() == Plant(**SMALL).to_dict()
    assert {*plant.warnings[0].rstrip(".").split("Not read: ")[1].split(", ")} == {*others}


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (SMALL | {"Ad": np.eye(2), "Ts": 0.1}, "may belong to A or to Ad"),
        ({"rig": SMALL, "model": SMALL}, "may be the plant"),
        ({"t": np.arange(3.0), "y": np.arange(3.0)}, "has no A"),
    ],
)
def test_a_workspace_that_leaves_the_plant_open_is_refused(saved, packed, variables, message):
    with pytest.raises(InputError, match=message):
        load_plant(saved("work.mat", packed(savemat, variables)))


def test_a_sample_time_of_minus_one_counts_in_samples():
    assert load_plant(SMALL | {"Ts": -1}).dt == Plant(**SMALL, dt=-1).dt == 1


def test_a_transfer_matrix_in_z_needs_its_sample_time(saved):
    plant = load_plant(saved("p.toml", 'G = "0.1 z^-2/(z-0.5)"\ndt = 0.2'))
    response = plant.C2 @ np.linalg.solve(2 * np.eye(3) - plant.A, plant.B2)
    assert (plant.dt, response.item()) == (0.2, pytest.approx(0.1 / 4 / 1.5))
    with pytest.raises(InputError, match="needs a sample time"):
        load_plant({"G": "1/(z-0.5)"})
    with pytest.raises(InputError, match="G is a function of z"):
        load_plant({"G": "1/(s+1)", "dt": 0.2})


def test_mat_version_4(saved, packed):
    variables = {**CLEAN, "A": scipy.sparse.csc_array(CLEAN["A"])}
    assert load_plant(saved("p.mat", packed(savemat, variables, format="4"))).to_dict() == CLEAN


def test_mat_cells_of_text_keep_their_rows(saved, packed, mat73):
    for data in (packed(savemat, {"G": np.array(G, object)}), mat73({"G": G})):
        assert load_plant(saved("g.mat", data)) == TransferMatrix(G)


def test_mat_complex_entries_are_not_dropped(saved, packed):
    with pytest.raises(InputError, match="A has complex"):
        load_plant(saved("p.mat", packed(savemat, {"A": 1j, "B": 1, "C": 1})))


def test_a_matlab_ss_object_gets_advice(saved, packed, mat73):
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    labels = b"".join(element(1, word) for word in (b"sys", b"MCOS", b"ss"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + labels)
    in_hdf5 = mat73({"sys": 1}, lambda file: file["sys"].attrs.create("MATLAB_class", b"ss"))
    for data in (packed(savemat, {}) + opaque, in_hdf5):
        with pytest.raises(InputError, match="sys is a MATLAB ss object.*A, B, C, D as plain"):
            load_plant(saved("p.mat", data))


@given(
    st.integers(1, 3).flatmap(
        lambda n: st.lists(st.lists(st.floats(-1e99, 1e99), min_size=n, max_size=n), min_size=1)
    ),
    st.sampled_from([" ", ", ", ",", "\t"]),
    st.sampled_from([";", "; ", "\n", ";\r\n"]),
)
def test_matlab_notation_keeps_every_double(rows, comma, semicolon):
    text = semicolon.join(comma.join(map(repr, row)) for row in rows)
    assert as_matrix("M", f"[{text}]").tolist() == rows


def test_the_catalogue_and_its_files_agree():
    files = {catalogue.path(name) for name in catalogue.sources()}
    assert files == set(catalogue.path("aircraft").parent.iterdir())
    for name in catalogue.sources():
        if name.endswith("_error"):
            assert read_mapping(name)["kind"] in name
        elif name.startswith("chua"):
            assert load_lure(name).A.shape == (3, 3)
        else:
            assert catalogue.path(name).stem in catalogue.plants()
            assert isinstance(load_plant(name), Plant | TransferMatrix)


@pytest.mark.parametrize(
    ("name", "gain", "pole"),  # Wang, Ye, Cai and Hang, Table 7.2
    [("two_state_beta_15", -0.7369, -0.3684 + 3.1492j), ("two_state_beta_100", -0.02, -0.01 + 1j)],
)
def test_catalogue_plants_give_the_printed_poles(name, gain, pole):
    plant = load_plant(name)
    poles = np.linalg.eigvals(plant.A + gain * plant.B2 @ plant.C2)
    assert max(poles, key=np.imag) == pytest.approx(pole, abs=1e-4)


def test_a_file_goes_before_a_catalogue_name(saved, monkeypatch):
    monkeypatch.chdir(saved("helicopter", TEXT).parent)
    assert load_plant("helicopter").to_dict() == CLEAN
    with pytest.raises(InputError, match="no such file.*did you mean 'aircraft'"):
        load_plant("aircarft.json")


def test_delays_are_refused_where_a_state_space_model_is_needed():
    with pytest.raises(InputError, match="delays"):
        load_state_space("wood_berry")


@pytest.mark.parametrize("text", ["0.21/s^2", "1/s", "2 e^(-3s)/(5s+1)", "exp(-s)/s", "1/s²"])
def test_a_bare_expression_is_a_plant(text):
    assert load_plant(text) == load_plant({"G": text})


@pytest.mark.parametrize(
    "name", ["s1", "a/b", "./s", "/s", "1/s.json", "plant (2)", "g(1).m", "*.npz", r"c:\g(1)"]
)
def test_a_mistyped_file_name_is_not_taken_for_an_expression(name):
    with pytest.raises(InputError, match="no such file"):
        load_plant(name)
