"""A plant from whatever holds one."""

import os
from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lmisyn.problems.arrays import as_array
from lmisyn.problems.errors import InputError, integer
from lmisyn.problems.models.plant import KEYS, Plant
from lmisyn.problems.models.transfer import TransferMatrix

from .mappings import match_keys, read_mapping
from .objects import from_system

_SIZES = ("nmeas", "ncon")


class System(Protocol):
    """A linear system of python-control or SciPy."""

    @property
    def dt(self) -> object: ...


class HoldsPlant(Protocol):
    """A result, whose plant is meant."""

    def to_dict(self) -> Mapping[str, object]: ...


PlantLike: TypeAlias = (
    Plant
    | TransferMatrix
    | str
    | os.PathLike[str]
    | Mapping[str, object]
    | tuple[ArrayLike, ...]
    | System
    | HoldsPlant
)


def load_plant(
    source: PlantLike, *, nmeas: int | None = None, ncon: int | None = None
) -> Plant | TransferMatrix:
    """The plant that ``source`` holds or names.

    Args:
        source: A JSON, TOML, .npz or .mat file; a name from the catalogue; an expression such as
            ``"0.21/s^2"``; a mapping with a plant file's keys; a tuple ``(A, B, C)`` or
            ``(A, B, C, D)``; a system of python-control or SciPy; or a result or its file, whose
            plant is taken.
        nmeas: How many outputs, counted from the last, are the measurements y. The rest are z.
        ncon: How many inputs, counted from the last, are the controls u. The rest are w. Without
            ``nmeas`` and ``ncon``, every input of a plain system is a control and every output a
            measurement.
    """
    if isinstance(source, tuple) and len(source) in (3, 4):
        source = Plant(*source)
    plant = source if isinstance(source, Plant | TransferMatrix) else from_system(source)
    if plant is None:
        plant = _from_mapping(read_mapping(source))
    return _partitioned(plant, nmeas, ncon)


def load_state_space(
    source: PlantLike, *, nmeas: int | None = None, ncon: int | None = None
) -> Plant:
    """As ``load_plant``, but a transfer matrix is realised, and one with delays is refused.

    Args:
        source: Anything that ``load_plant`` takes.
        nmeas: How many outputs, counted from the last, are measurements.
        ncon: How many inputs, counted from the last, are controls.
    """
    return _realised(load_plant(source, nmeas=nmeas, ncon=ncon))


def _realised(plant: Plant | TransferMatrix) -> Plant:
    if isinstance(plant, Plant):
        return plant
    if plant.has_delays:
        raise InputError(
            "the plant has delays, but this needs a state-space model; 'lmisyn tune' takes delays "
            "as they are, and TransferMatrix.realise(pade_order) approximates them"
        )
    return plant.realise()


def _from_mapping(data: Mapping[str, Any]) -> Plant | TransferMatrix:
    if "format" in data and "kind" in data:
        if data.get("plant") is None:
            raise InputError(f"this {data['kind']!s:.40} result holds no plant")
        data = data.get("delayed_plant") or data["plant"]  # not the design's Padé model of it
    elif any(str(key).lower() == "plant" for key in data):
        data = match_keys(data, ["plant"], "top-level")["plant"]
    if not isinstance(data, Mapping):
        raise InputError("'plant' must hold named matrices")
    if "vertices" in data:
        raise InputError("this is a list of plants (vertices), but a single plant is needed here")
    _refuse_other_subjects({str(key).strip().lower() for key in data})
    blocks = match_keys(data, (*KEYS, "Ts", "G", *_SIZES), "plant")
    nmeas, ncon, dt, Ts = (_scalar(name, blocks.pop(name, None)) for name in (*_SIZES, "dt", "Ts"))
    if None not in (dt, Ts):
        raise InputError("dt and Ts both name the sample time; give only one")
    dt = Ts if dt is None else dt
    if "G" not in blocks:
        return _partitioned(Plant(**blocks, dt=dt), nmeas, ncon)
    if extra := [key for key in blocks if key != "G"] + ["dt"] * bool(dt):
        raise InputError(f"G is a whole plant, in continuous time, so {extra[0]} cannot go with it")
    return _partitioned(TransferMatrix(blocks["G"]), nmeas, ncon)


def _refuse_other_subjects(keys: set[str]) -> None:
    if "sector" in keys:
        raise InputError("this is a Lur'e system, which only design and synchronise take")
    if "kind" in keys and not keys & {"a", "g"}:
        raise InputError("this is not a plant; a model of gain errors goes with --gain-error")


def _scalar(name: str, value: Any) -> Any:
    """One number, though it be saved as text or as a 1 x 1 matrix. An empty matrix is none."""
    array = np.zeros(0) if value is None else as_array(name, value)
    if array.size > 1:
        raise InputError(f"{name} must be a single number")
    if not array.size:
        return None
    return int(array.item()) if name in _SIZES and array.item().is_integer() else array.item()


def _partitioned(plant: Plant | TransferMatrix, nmeas: Any, ncon: Any) -> Plant | TransferMatrix:
    """Split inputs into w and u, and outputs into z and y, as ``hinfsyn`` does."""
    if nmeas is None and ncon is None:
        return plant
    if nmeas is None or ncon is None:
        raise InputError("give both nmeas and ncon, or neither")
    outputs, inputs = plant.D22.shape if isinstance(plant, Plant) else plant.shape
    nmeas, ncon = integer("nmeas", nmeas, at_least=1), integer("ncon", ncon, at_least=1)
    if (nmeas, ncon) == (outputs, inputs):
        return plant
    whole = _realised(plant)
    if whole.B1.size or whole.C1.size:
        raise InputError(
            f"the plant is already split, with nmeas = {outputs} and ncon = {inputs}, "
            f"not {nmeas} and {ncon}"
        )
    w = inputs - integer("ncon", ncon, at_most=inputs)
    z = outputs - integer("nmeas", nmeas, at_most=outputs)
    B, C, D = whole.B2, whole.C2, whole.D22
    return whole.replace(
        B1=B[:, :w], B2=B[:, w:], C1=C[:z], C2=C[z:],
        D11=D[:z, :w], D12=D[:z, w:], D21=D[z:, :w], D22=D[z:, w:],
    )  # fmt: skip
