"""Choose a controller family and restrict its entries, from the user's options."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lmisyn.problems.arrays import Matrix, as_array, as_matrix
from lmisyn.problems.errors import InputError, choice, integer, number
from lmisyn.problems.io import match_keys, read_mapping
from lmisyn.problems.models.plant import Plant

from .gains import GainSpace
from .structure import FixedOrder, Pid, Static, Structure

_MAX_ORDER = 100


def choose_structure(plant: Plant, controller: str, tau: Any, order: int) -> Structure:
    """The family that the options name."""
    kind = choice("controller", controller, ("static", "pi", "pd", "pid"))
    order = integer("order", order, at_most=_MAX_ORDER)
    if order and kind != "static":
        raise InputError(f"order cannot be combined with controller {kind!r}")
    if tau is not None and "d" not in kind:
        raise InputError(f"tau filters a derivative, and controller {kind!r} has none")
    if kind == "static":
        sizes = plant.ncon, plant.nmeas
        return FixedOrder(*sizes, order) if order else Static(*sizes)
    if tau is not None:
        tau = as_matrix("tau", tau).ravel()
        if len(tau) not in (1, plant.nmeas) or np.any(tau <= 0):
            raise InputError(
                f"tau must be one positive number, or {plant.nmeas}: one a measurement"
            )
        tau = np.broadcast_to(tau, plant.nmeas)
    return Pid(plant.ncon, plant.nmeas, kind, tau, tuple(range(plant.nmeas)))


def restrict(
    structure: Structure, diagonal: bool, pattern: Any, max_gain: float | None
) -> tuple[Structure, GainSpace]:
    """The gains that the options allow, and the structure less any integrator that none reads."""
    keys = ("mask", "fixed", "lower", "upper")
    given = {} if pattern is None else match_keys(read_mapping(pattern), keys, "pattern")
    limit = np.inf if max_gain is None else number("max_gain", max_gain, above=0)
    defaults = (1.0, np.nan, -np.inf, np.inf)
    mask, fixed, lower, upper = (
        _entries(structure, key, given.get(key), default)
        for key, default in zip(keys, defaults, strict=True)
    )
    if not np.isin(mask, (0, 1)).all():
        raise InputError("mask must hold only 0 and 1")
    if diagonal:
        if structure.ncon != structure.nmeas:
            raise InputError(
                f"diagonal needs as many controls as measurements, not {structure.ncon} and "
                f"{structure.nmeas}; give a mask instead"
            )
        mask = mask * np.tile(structure.diagonal(), len(structure.names))
    if np.any((mask == 0) & (np.nan_to_num(fixed) != 0)):
        raise InputError("fixed gives a value to an entry that mask or diagonal sets to zero")
    lower = np.where(mask, np.maximum(lower, -limit), -np.inf)
    upper = np.where(mask, np.minimum(upper, limit), np.inf)
    if np.any(lower > upper):
        raise InputError("lower is above upper (or max_gain) for some entry")
    if np.any((fixed < lower) | (fixed > upper)):
        raise InputError("a fixed entry lies outside lower, upper or max_gain")
    fixed = np.where(mask, np.where(lower == upper, lower, fixed), 0.0)

    if isinstance(structure, Pid) and "i" in structure.kind:
        Ki = np.hsplit(fixed, len(structure.names))[1]
        structure = replace(structure, integrated=tuple(np.flatnonzero(Ki.any(axis=0)).tolist()))
    return structure, GainSpace.of(fixed, lower, upper)


def starting_gain(structure: Structure, start: Any) -> Matrix:
    """K from a matrix, or from a design, its file, its controller or a mapping of gains."""
    start = getattr(start, "controller", start)
    if isinstance(start, str | os.PathLike) and not str(start).lstrip().startswith("["):
        start = read_mapping(start)
    if isinstance(start, Mapping):
        start = start.get("controller", start)
    if start is None:
        raise InputError("start is a result that holds no controller")
    (rows, columns), names = structure.shape, structure.names
    if not isinstance(start, Mapping) and not hasattr(start, "sign"):
        return _block("start", as_array("start", start), (rows, columns * len(names)))
    fields = dict(start if isinstance(start, Mapping) else vars(start))
    if "Kp" in names and fields.get("Kp") is None:
        fields["Kp"] = fields.get("K")
    if fields.get(names[0]) is None:
        raise InputError(f"start has no gain {names[0]}")
    gains = (0.0 if fields.get(name) is None else fields[name] for name in names)
    blocks = [
        _block(f"{name} of start", as_array(f"{name} of start", gain), structure.shape)
        for name, gain in zip(names, gains, strict=True)
    ]
    return np.hstack(blocks) * (1 if fields.get("sign", "u = +K y") == "u = +K y" else -1)


def _entries(structure: Structure, key: str, value: Any, default: float) -> Matrix:
    """One value for each entry of K, from a number, a matrix, or one of those for each gain."""
    if isinstance(value, Mapping):
        by_gain = match_keys(value, structure.names, key)
    else:
        by_gain = dict.fromkeys(structure.names, value)
    blocks = [
        _block(f"{key} of {name}", by_gain.get(name), structure.shape) for name in structure.names
    ]
    entries = np.hstack(blocks)
    return np.where(np.isnan(entries), default, entries)


def _block(name: str, value: Any, shape: tuple[int, int]) -> Matrix:
    """Like ``as_matrix``, but None and NaN say "no restriction here", as infinite bounds do."""
    try:
        block = np.array(as_matrix(name, value) if isinstance(value, str) else value)
        if block.dtype.kind not in "biufO":
            raise TypeError
        block = block.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a real number or a matrix of them") from error
    if np.isinf(block).any() and name.startswith("fixed"):
        raise InputError(f"{name} has infinite entries")
    if block.ndim == 1 and min(shape) == 1 and block.size == max(shape):
        return block.reshape(shape)
    if block.size != 1 and block.shape != shape:
        raise InputError(f"{name} must be {shape[0]} x {shape[1]}, but has shape {block.shape}")
    return np.broadcast_to(block.reshape(()) if block.size == 1 else block, shape)
