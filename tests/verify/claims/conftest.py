import copy

import numpy as np
import pytest

import lmisyn
from lmisyn.iterative.budget import Budget
from lmisyn.iterative.sdp import Solver
from lmisyn.synthesis.design.certify import certify
from lmisyn.synthesis.results.output import plain

MATRICES = [
    "A",
    "B1",
    "B2",
    "C1",
    "C2",
    "D11",
    "D12",
    "D21",
    "D22",
    "E",
    "K",
    "Kp",
    "Ki",
    "Kd",
    "M",
    "Ne",
    "Na",
    "Nb1",
    "Nb2",
]


class Designs:
    """Writes design documents for given controllers, so that no test depends on a search."""

    def blocks(self, fields):
        """``fields`` as JSON data, with a number standing for a 1×1 matrix."""
        if "vertices" in fields:
            return {**fields, "vertices": [self.blocks(v) for v in fields["vertices"]]}
        return plain({k: np.atleast_2d(v) if k in MATRICES else v for k, v in fields.items()})

    def document(self, plant, controller=None, *claims, **fields):
        """A claim is a mapping or its type; a controller is a mapping or a static gain."""
        claims = [{"type": c} if isinstance(c, str) else c for c in claims or ["stable"]]
        if controller is not None and not isinstance(controller, dict):
            controller = {"type": "static", "K": controller}
        if "uncertainty" in fields:
            fields["uncertainty"] = self.blocks(fields["uncertainty"])
        return {
            "format": 1,
            "kind": "design",
            "objective": claims[0]["type"].replace("stable", "stabilize"),
            "plant": self.blocks(plant),
            "controller": controller and self.blocks(controller),
            "certificate": {"claims": claims},
            **plain(fields),
        }

    def judged(self, *parts, budget=None, **fields):
        """The document with its witnesses, and with the status that they earn."""
        contents = self.document(*parts, **fields)
        document = certify(contents, solver=Solver(), budget=budget or Budget())
        return {**document, "status": self.status(document)}

    def certified(self, *parts, **fields):
        document = self.judged(*parts, **fields)
        assert document["status"] == "certified", (document["notes"], lmisyn.check(document))
        return document

    def status(self, document):
        return str(lmisyn.check(document).status)

    def edited(self, document, path, value):
        """A copy with a new value, or a function of the old one, at a path such as ``a.0.b``."""
        place = document = copy.deepcopy(document)
        *keys, last = (int(key) if key.isdigit() else key for key in path.split("."))
        for key in keys:
            place = place[key]
        place[last] = plain(value(np.array(place[last])) if callable(value) else value)
        return document

    def proof_fails(self, document):
        """Whether an exact check refutes the document, whatever the measurements say."""
        verdict = lmisyn.check(document)
        return verdict.status == "refuted" and any(c.exact and not c.passed for c in verdict.checks)


@pytest.fixture(scope="session")
def designs():
    return Designs()


@pytest.fixture(scope="session")
def random_plant():
    """A stable plant with every block, two of each signal, and a small gain that keeps it so."""

    def make(seed, states=3, dt=None, direct=True):
        random = np.random.default_rng(seed)
        A = random.normal(size=(states, states))
        poles = np.linalg.eigvals(A)
        A = 0.6 * A / abs(poles).max() if dt else A - (poles.real.max() + 1) * np.eye(states)
        plant = {"A": A, "dt": dt}
        plant |= {name: random.normal(size=(states, 2)) for name in ("B1", "B2")}
        plant |= {name: random.normal(size=(2, states)) for name in ("C1", "C2")}
        for name in ("D12", "D11", "D21", "D22"):
            plant[name] = 0.3 * random.normal(size=(2, 2)) * (direct or name == "D12")
        return plant, 0.02 * random.uniform(-1, 1, size=(2, 2))

    return make
