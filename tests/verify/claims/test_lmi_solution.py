"""The checker of a user's own LMI, on files written by hand."""

import pytest

import lmisyn


def matrix(kind, *terms, **more):
    variable, row, column, value = map(list, zip(*terms, strict=True))
    places = {"variable": variable, "row": row, "column": column, "value": value}
    return {"name": "F", "type": kind, "size": 1 + max(column), "typed": True, **places, **more}


def vector(kind, *rows, **more):
    terms = [(k, i, value) for i, row in enumerate(rows) for k, value in enumerate(row) if value]
    variable, row, value = map(list, zip(*terms, strict=True))
    places = {"variable": variable, "row": row, "value": value}
    return {"name": "f", "type": kind, "size": len(rows), "typed": True, **places, **more}


def status(*constraints, objective=None, size=2, **fields):
    problem = {"source": "sdpa", "size": size, "constraints": constraints, "objective": objective}
    return lmisyn.check({"format": 1, "kind": "lmi-solution", "problem": problem, **fields}).status


HYPERBOLA = (0, 0, 1, 1.0), (1, 0, 0, 1.0), (2, 1, 1, 1.0)  # [x1 1; 1 x2]
SUM = {"sense": "min", "variable": [1, 2], "value": [1.0, 1.0]}  # at least 2


@pytest.mark.parametrize(
    ("x", "bound", "expected"),
    [
        ([1, 1.001], 2.0011, "certified"),
        ([1, 1.001], 2.0009, "refuted"),
        ([1, 1], 3, "refuted"),
        ([-2, -2], 3, "refuted"),
        (None, 3, "refuted"),
    ],
)
def test_a_point_and_its_objective(x, bound, expected):
    assert status(matrix("definite", *HYPERBOLA), objective=SUM, x=x, bound=bound) == expected


def test_the_margin_must_cover_the_radius():
    for radius, expected in ((1e-4, "certified"), (1e-3, "refuted")):
        assert (
            status(matrix("definite", *HYPERBOLA, radius=[radius, 0, 0]), x=[1, 1.001]) == expected
        )


@pytest.mark.parametrize(
    ("Y", "lower", "expected"),
    [
        ([[1, -0.999], [-0.999, 1]], 1.9979, "not_found"),
        ([[1.000001, -0.999], [-0.999, 1]], 1.9979, "not_found"),  # an exact one is near
        ([[1, -0.999], [-0.999, 1]], 1.9981, "refuted"),
        ([[1, -1.1], [-1.1, 1]], 2.1, "refuted"),  # indefinite
        ([[2, -1.1], [-1.1, 2]], 2.1, "refuted"),  # definite, but the near one is not
        ([[1, -1.1], [0, 1]], 2.1, "refuted"),
    ],
)
def test_a_lower_bound(Y, lower, expected):
    stated = {"lower_bound": lower, "certificate": {"dual": [{"Y": Y}]}}
    assert status(matrix("definite", *HYPERBOLA), objective=SUM, **stated) == expected


def test_a_lower_bound_needs_its_multipliers():
    assert status(matrix("definite", *HYPERBOLA), objective=SUM, lower_bound=1) == "refuted"


@pytest.mark.parametrize(
    ("top", "weights", "expected"),
    [
        (0.5, [1, 1], "infeasible"),
        (1, [1, 1], "refuted"),
        (2, [-1, -1], "refuted"),
        (2, [1, 0], "refuted"),
    ],
)
def test_farkas_on_an_interval(top, weights, expected):
    interval = vector("inequality", [-1, 1], [top, -1])  # 1 ≤ x ≤ top
    assert status(interval, certificate={"infeasible": [{"weights": weights}]}) == expected


def test_zero_is_a_contradiction_only_for_a_strict_inequality():
    proof, terms = {"infeasible": [{"Y": [[1, 0], [0, 1]]}]}, ((1, 0, 0, 1.0), (1, 1, 1, -1.0))
    assert status(matrix("definite", *terms), certificate=proof) == "infeasible"
    assert status(matrix("semidefinite", *terms), certificate=proof) == "refuted"


def test_a_basis_cannot_hide_a_variable():
    proof = {"infeasible": [{"Y": [[1]], "basis": [[1], [-1]]}]}
    assert status(matrix("definite", *HYPERBOLA), certificate=proof) == "refuted"


def test_the_inequalities_must_hold_where_the_equalities_do():
    third = vector("equality", [-1, 3])
    assert status(third, vector("inequality", [-0.3, 1]), x=[1 / 3, 0]) == "certified"
    assert status(third, vector("inequality", [-0.4, 1]), x=[0.5, 0]) == "refuted"
    assert status(third, x=[0.5, 0]) == "refuted"  # far from where they hold


def test_dependent_equalities_must_be_so_under_both_readings():
    twice = vector("equality", [-1, 3, 1], [-2, 6, 2])
    assert status(twice, x=[0.1, 0.7]) == "certified"
    assert status(twice | {"typed": False}, x=[0.1, 0.7]) == "refuted"
    assert status(vector("equality", [-0.1, 1], [-0.3, 3]), x=[0.1, 0]) == "refuted"


def test_a_kernel_proves_a_singular_matrix_semidefinite():
    def on_face(kind, x, kernel):
        faces = {"faces": [{"constraint": 0, "kernel": kernel}]}
        return status(matrix(kind, *HYPERBOLA), x=x, certificate=faces)

    assert on_face("semidefinite", [1, 1], [[1], [-1]]) == "certified"
    assert on_face("semidefinite", [-1, -1], [[1], [1]]) == "refuted"
    with pytest.raises(lmisyn.InputError, match="semidefinite 'kernel'"):
        on_face("definite", [1, 1], [[1], [-1]])
