"""Turn the fields of a design file into checked arrays and requirements."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .fields import Document, FormatError, Matrix, field, matrix, scalar

MAX_VERTICES = 256
MAX_CLAIMS = 64
MAX_SIZE = 2000  # of any vector: states, inputs or outputs

_BLOCKS = {
    "A": "xx", "B2": "xu", "C2": "yx", "B1": "xw", "C1": "zx",
    "D11": "zw", "D12": "zu", "D21": "yw", "D22": "yu", "E": "xx",
}  # fmt: skip
_UNCERTAINTY = {"M": "xp", "Ne": "qx", "Na": "qx", "Nb1": "qw", "Nb2": "qu"}
_GAINS = {"static": ("K",), "pi": ("Kp", "Ki"), "pd": ("Kp", "Kd"), "pid": ("Kp", "Ki", "Kd")}
_PID_FIELDS = ("Kp", "Ki", "Kd", "tau", "integrated")
_CLAIM_FIELDS = {"stable": ("decay", "damping", "radius"), "custom": ("name",)}
_NORM_FIELDS = ("level", "inputs", "outputs")
_FORMS = ("additive", "input", "output")

Blocks = Mapping[str, Any]


@dataclass(frozen=True)
class Controller:
    """``gains`` holds those that the type has. ``tau`` is None for an ideal derivative."""

    type: str
    gains: Blocks
    tau: Matrix | None = None
    integrated: tuple[int, ...] = ()
    order: int = 0


@dataclass(frozen=True)
class GainError:
    """``factors`` holds (M, N) for each gain; ``form`` is additive, input or output."""

    form: str
    factors: Mapping[str, tuple[Matrix, Matrix]]


@dataclass(frozen=True)
class Requirement:
    """One quantity that claim number ``claim`` bounds: a norm, decay, damping or radius."""

    claim: int
    kind: str
    level: float | None
    inputs: tuple[int, ...] = ()
    outputs: tuple[int, ...] = ()

    @property
    def is_norm(self) -> bool:
        return bool(self.inputs)

    @property
    def sign(self) -> int:
        """Decay and damping are bounded from below, and so are measured negated."""
        return -1 if self.kind in ("decay", "damping") else 1

    @property
    def limit(self) -> float:
        """What the measured quantity must stay below."""
        return np.inf if self.level is None else 0.0 + self.sign * self.level


@dataclass(frozen=True)
class Problem:
    """The plants and the errors over which every claim must hold."""

    vertices: list[Blocks]
    dt: float | None = None
    hull: bool = False
    uncertainty: Blocks | None = None
    common: bool = False  # whether one P must serve every plant


def read_problem(document: Document) -> Problem:
    plant = field(document, "plant")
    listed = field(plant, "vertices", list) if "vertices" in plant else [plant]
    if not 1 <= len(listed) <= MAX_VERTICES:
        raise FormatError(f"'vertices' must hold 1 to {MAX_VERTICES} plants")
    if "vertices" in plant and plant.get("cover") not in ("hull", "listed"):
        raise FormatError("'cover' must be 'hull' or 'listed'")
    for name in plant.keys() - {"vertices", "cover", "lyapunov"} if "vertices" in plant else ():
        raise FormatError(f"{name!r:.60} cannot stand beside 'vertices'")
    if plant.get("lyapunov") not in (None, "common", "dependent"):
        raise FormatError("'lyapunov' must be 'common' or 'dependent'")
    for vertex in listed:
        for name in ("A", "B2", "C2"):
            field(vertex, name, list)
    sizes: dict[str, int] = {}
    given = [_read_blocks(vertex, _BLOCKS, sizes, also=("dt",)) for vertex in listed]
    if not all(sizes[signal] for signal in "xuy"):
        raise FormatError("A, B2 and C2 must not be empty")
    if len(listed) * sum(sizes.values()) ** 2 > (3 * MAX_SIZE) ** 2:
        raise FormatError("the plants are too large to check")
    steps = {None if v.get("dt") is None else scalar(v["dt"], "dt") for v in listed}
    dt = steps.pop()
    if steps or (dt is not None and not 1e-150 <= dt <= 1e150):
        raise FormatError("dt must be positive, within 1e±150, and the same for all plants")
    uncertainty = None
    if document.get("uncertainty") is not None:
        field(field(document, "uncertainty"), "M", list)
        sizes.setdefault("w", 0)
        blocks = _read_blocks(document["uncertainty"], _UNCERTAINTY, sizes)
        uncertainty = _filled(blocks, _UNCERTAINTY, sizes)
    vertices = [_filled({"E": np.eye(sizes["x"]), **v}, _BLOCKS, sizes) for v in given]
    hull = plant.get("cover") == "hull" and len(listed) > 1
    return Problem(vertices, dt, hull, uncertainty, hull and plant.get("lyapunov") == "common")


def _read_blocks(
    source: Document, shapes: Mapping[str, str], sizes: dict[str, int], also: tuple[str, ...] = ()
) -> Blocks:
    """The matrices in ``source``. The first to use a signal sets its size in ``sizes``."""
    for name in source.keys() - {*shapes, *also}:
        raise FormatError(f"unknown matrix {name!r:.60}")
    blocks = {}
    for name, signals in shapes.items():
        if source.get(name) is not None:
            blocks[name] = matrix(source[name], name, *(sizes.get(s) for s in signals))
            for signal, size in zip(signals, blocks[name].shape, strict=True):
                if sizes.setdefault(signal, size) != size or size > MAX_SIZE:
                    raise FormatError(f"{name} has the wrong shape, or a side above {MAX_SIZE}")
    return blocks


def _filled(blocks: Blocks, shapes: Mapping[str, str], sizes: Mapping[str, int]) -> Blocks:
    zeros = {name: np.zeros([sizes.get(s, 0) for s in signals]) for name, signals in shapes.items()}
    return {**zeros, **blocks}


def read_controller(document: Document, problem: Problem) -> Controller:
    source = field(document, "controller")
    kind = field(source, "type", str)
    nmeas, ncon = problem.vertices[0]["D22"].shape
    if source.get("sign", "u = +K y") != "u = +K y":
        raise FormatError("the controller's sign must be 'u = +K y'")
    own = {"static": ("K",), "dynamic": ("K", "order")}.get(kind, _PID_FIELDS)
    for name in ("K", "D", "order", *_PID_FIELDS):
        if name not in own and source.get(name):  # a reader might take it for part of the law
            raise FormatError(f"a {kind:.60} controller has no {name}")
    if kind == "dynamic":
        order = field(source, "order", int)
        if not 0 <= order <= MAX_SIZE:
            raise FormatError(f"the controller's order must be 0 to {MAX_SIZE}")
        K = matrix(source.get("K"), "K", ncon + order, nmeas + order)
        return Controller(kind, {"K": K}, order=order)
    if kind not in _GAINS:
        raise FormatError(f"unknown controller type {kind!r:.60}")
    names = _GAINS["static" if kind == "static" else "pid"]
    gains = {name: matrix(source.get(name), name, ncon, nmeas) for name in names}
    for name in gains.keys() - _GAINS[kind]:
        if gains.pop(name).any():
            raise FormatError(f"{name} must be zero in a {kind} controller")
    if "Ki" not in gains and source.get("integrated"):
        raise FormatError(f"a {kind} controller has no integrator")
    integrated = read_integrated(source, nmeas)
    if "Ki" in gains and np.delete(gains["Ki"], list(integrated), axis=1).any():
        raise FormatError("Ki must be zero for measurements that are not integrated")
    tau = _read_tau(source.get("tau"), nmeas, problem.dt) if "Kd" in gains else None
    return Controller(kind, gains, tau, integrated)


def read_family(document: Document, key: str = "structure") -> Document:
    """The controllers that a proof of impossibility is about."""
    family = field(document, key)
    if field(family, "type", str) not in ("dynamic", *_GAINS):
        raise FormatError(f"unknown controller type {family['type']!r:.60}")
    return family


def read_integrated(structure: Document, nmeas: int) -> tuple[int, ...]:
    """The measurements that have an integrator."""
    return indices(structure, "integrated", nmeas) if structure["type"] in ("pi", "pid") else ()


def _read_tau(given: Any, nmeas: int, dt: float | None) -> Matrix | None:
    if given is None:
        return None if dt is None else np.zeros(nmeas)
    tau = matrix([given if isinstance(given, list) else [given] * nmeas], "tau", 1, nmeas)[0]
    if (tau < 0).any() or (dt is None and not tau.all()):
        raise FormatError("tau must be positive")
    return tau


def read_gain_error(document: Document, controller: Controller) -> GainError | None:
    if document.get("gain_error") is None:
        return None
    source = field(document, "gain_error")
    form = source.get("side") if source.get("kind") == "multiplicative" else source.get("kind")
    if (source.get("kind") == "additive") != (form == "additive") or form not in _FORMS:
        raise FormatError("a gain error is additive, or multiplicative at the input or output")
    lefts, rights = field(source, "M", list), field(source, "N", list)
    if controller.type == "dynamic" or not len(lefts) == len(rights) == len(controller.gains):
        raise FormatError("a gain error needs one M and one N for each static or PID gain")
    factors = {}
    for (name, K), M, N in zip(controller.gains.items(), lefts, rights, strict=True):
        M = matrix(M, f"M of {name}", rows=K.shape[form == "input"])
        N = matrix(N, f"N of {name}", columns=K.shape[form != "output"])
        if max(*M.shape, *N.shape) > MAX_SIZE:
            raise FormatError(f"the error of {name} has a side above {MAX_SIZE}")
        factors[name] = (M, N)
    return GainError(str(form), factors)


def read_requirements(document: Document, problem: Problem) -> list[Requirement]:
    """What the claims require, in their order. A custom claim requires nothing that is known."""
    claims = field(field(document, "certificate"), "claims", list)
    if not 1 <= len(claims) <= MAX_CLAIMS:
        raise FormatError(f"'claims' must hold 1 to {MAX_CLAIMS} claims")
    outputs, inputs = problem.vertices[0]["D11"].shape
    requirements = []
    for index, claim in enumerate(claims):
        kind = field(claim, "type", str)
        if kind == "stable":
            requirements += _region(index, claim, sampled=problem.dt is not None)
        elif kind != "custom":
            level = optional(claim, "level") if index else optional(document, "bound")
            channel = indices(claim, "inputs", inputs), indices(claim, "outputs", outputs)
            if not all(channel) or (index > 0) != (claim.get("level") is not None):
                raise FormatError("a norm needs w and z, and a level unless it is the objective")
            requirements.append(Requirement(index, kind, level, *channel))
        for name in claim.keys() - {
            "type",
            "witness",
            "witness_as_typed",
            *_CLAIM_FIELDS.get(kind, _NORM_FIELDS),
        }:
            if claim[name] is not None:  # a reader would take it for proved
                raise FormatError(f"a {kind} claim has no {name!r:.60}")
    first = claims[0]["type"]
    if document.get("objective") != {"stable": "stabilize"}.get(first, first):
        raise FormatError("the first claim must be the objective")
    return requirements


def _region(index: int, claim: Document, sampled: bool) -> list[Requirement]:
    decay, damping, radius = (optional(claim, key) for key in ("decay", "damping", "radius"))
    if (decay or 0) < 0 or not 0 <= (damping or 0) < 1 or (radius is not None and radius <= 0):
        raise FormatError("a region needs decay ≥ 0, 0 ≤ damping < 1 and radius > 0")
    if sampled:
        if decay or damping:
            raise FormatError("the region of a sampled loop is given by its radius alone")
        return [Requirement(index, "radius", min(radius or 1.0, 1.0))]
    others = {"damping": damping, "radius": radius}
    limits = {"decay": decay or 0.0, **{kind: level for kind, level in others.items() if level}}
    return [Requirement(index, kind, level) for kind, level in limits.items()]


def plain_stability(dt: float | None) -> Requirement:
    """The requirement that every design meets, whatever else it claims."""
    return _region(-1, {}, sampled=dt is not None)[0]


def optional(parent: Document, key: str) -> float | None:
    return None if parent.get(key) is None else scalar(parent[key], key)


def indices(parent: Document, key: str, size: int) -> tuple[int, ...]:
    """Distinct indices below ``size``; all of them if the field is absent."""
    if parent.get(key) is None:
        return tuple(range(size))
    chosen = field(parent, key, list)
    if not all(type(i) is int and 0 <= i < size for i in chosen) or len(set(chosen)) < len(chosen):
        raise FormatError(f"'{key}' must hold distinct indices from 0 to {size - 1}")
    return tuple(chosen)
