"""The claim that a dynamic controller is itself stable. It is decided exactly, with no witness."""

from collections.abc import Iterator

import numpy as np

from lmisyn.verify.documents.design import DesignDocument
from lmisyn.verify.exact.matrix import Exact, read_as_typed
from lmisyn.verify.exact.regions import has_stable_poles
from lmisyn.verify.verdict import Check

NAME = "stable controller"
_MOST_BITS = 2**20  # order² times the length of an entry; Routh's table then takes seconds


def stable_controller_checks(document: DesignDocument) -> Iterator[Check]:
    """Whether every eigenvalue of Ak is stable, both for the doubles and as typed."""
    controller = document.controller
    if not document.stable_controller or controller is None:
        return
    if controller.type != "dynamic" or not controller.order:
        yield Check(NAME, False, "this is claimed only of a dynamic controller with states")
        return
    order = controller.order
    Ak = np.array(controller.K, dtype=float)[-order:, -order:]
    sampled = bool((document.plant.vertices or [document.plant])[0].dt)
    readings = [Exact(Ak), read_as_typed(Ak)]
    if any(order**2 * A.bits() > _MOST_BITS for A in readings):
        yield Check(NAME, False, "the controller is too large for Routh's test")
    else:
        stable = all(has_stable_poles(A, sampled) for A in readings)
        detail = f"Routh's test finds {'no' if stable else 'an'} unstable pole of the controller"
        yield Check(NAME, stable, detail, exact=True)
