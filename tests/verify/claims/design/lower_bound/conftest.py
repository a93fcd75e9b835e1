import pytest

from lmisyn import load_plant
from lmisyn.iterative.witnesses.lower_bound import bounds
from lmisyn.synthesis.results.output import plain


@pytest.fixture(scope="session")
def bounded():
    """A design document with no controller, and with the lower bound that is found for it."""

    def make(plant, objective="hinf", *, family=None, exact=True, seconds=60, **fields):
        plants = plant if isinstance(plant, list) else [plant]
        vertices = [load_plant(each).to_dict() for each in plants]
        document = {
            "format": 1,
            "kind": "design",
            "objective": objective,
            "controller": None,
            "structure": family or {"type": "static"},
            "plant": {"vertices": vertices, "cover": "listed"} if plants is plant else vertices[0],
            "certificate": {"claims": [{"type": objective, **fields.pop("channel", {})}]},
        }
        document = plain(document | fields)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(bounds, "MAX_WORK", bounds.MAX_WORK * exact)
            level, entry = bounds.lower_bound(document, seconds=seconds)
        document["certificate"]["lower_bound"] = entry
        return document | {"lower_bound": level}

    return make
