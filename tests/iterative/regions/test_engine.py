"""The engine that grows, splits and covers boxes, on regions that are known in closed form."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmisyn.iterative.budget import Budget
from lmisyn.iterative.regions.growth import grow, largest, rounded
from lmisyn.iterative.regions.splitting import Cut, Leaf, Stuck, split
from lmisyn.verify.exact.cover import Cells, Uncovered


def halving(cell, depth):
    """Cuts until a cell has an area of at most 1/8."""
    widths = np.ptp(cell, axis=1)
    axis = int(widths.argmax())
    return (
        Leaf({"area": widths.prod()}) if widths.prod() <= 1 / 8 else Cut(axis, sum(cell[axis]) / 2)
    )


@given(st.floats(0.5, 2), st.floats(0.5, 2))
def test_the_checker_replays_a_split_and_its_leaves_fill_the_box(width, height):
    box = [[0, width], [-height, 0]]
    leaves = list(Cells(box).leaves(split(Cells(box), halving, Budget(), math.inf)))
    assert all(np.ptp(cell, axis=1).prod() == witness["area"] for cell, witness in leaves)
    assert sum(witness["area"] for _, witness in leaves) == pytest.approx(width * height)


@pytest.mark.parametrize("tree", [[], [[0, 0.5], None], [None, None], [[1, 0.5], None, None]])
def test_a_tree_that_does_not_fit_its_box_is_rejected(tree):
    with pytest.raises(Uncovered):
        list(Cells([[0, 1]]).leaves(tree))


def test_a_split_says_where_and_why_it_stopped():
    def avoiding_a_third(cell, depth):
        [(low, high)] = cell
        return Leaf() if not low < 1 / 3 < high else Cut(0, (low + high) / 2) if depth < 3 else None

    box = [[0, 1]]
    assert split(Cells(box), avoiding_a_third, Budget(), 99) == Stuck(((0.25, 0.375),), False)
    assert split(Cells(box), avoiding_a_third, Budget(), 3).exhausted
    assert split(Cells(box), avoiding_a_third, Budget(0), 99).exhausted


def test_the_first_face_to_move_gets_the_room():
    def advance(box, face):
        """Inside x + y ≤ 4, from the square of side 1."""
        if face is None:
            return box + [0, 1]
        box[face] = 4 - box[1 - face[0], 1]
        return box

    assert grow(np.zeros(2), advance, [(1, 1), (0, 1)])[:, 1].tolist() == [1, 3]


def test_bisection_closes_in_from_the_proved_side():
    size, proof = largest(lambda r: r * r if r * r < 2 else None, [4, 2, 1], Budget(), 1e-4)
    assert (1 - 1e-4) * math.sqrt(2) < size < math.sqrt(2)
    assert proof == size * size
    assert largest(lambda _: None, [4, 2, 1], Budget()) is None


@given(st.floats(-1e9, 1e9), st.floats(1e-6, 1e3))
def test_rounding_stays_on_its_side_and_within_its_tolerance(value, tolerance):
    below, above = (rounded(value, tolerance, up) for up in (False, True))
    assert value - 1.1 * tolerance <= below <= value <= above <= value + 1.1 * tolerance
