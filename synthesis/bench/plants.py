"""Gather the plants of a bench from folders, files, the catalogue and objects."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lmisyn.problems.controllers.plants import Plants
from lmisyn.problems.errors import InputError
from lmisyn.problems.io import PlantLike, catalogue, read_mapping
from lmisyn.synthesis.results.output import PathLike, plain

_SUFFIXES = (".json", ".toml", ".npz", ".mat")

PlantSources = PathLike | Sequence[PathLike] | Mapping[str, PlantLike]


@dataclass(frozen=True)
class Entry:
    """A plant as plain data, which can travel to a cluster; or why its file could not be read."""

    data: Mapping[str, object] | None
    states: int | None = None
    refusal: str | None = None


def gather(plants: PlantSources, max_states: int | None) -> dict[str, Entry]:
    """The plants by name. A bad file in a folder is an entry; one that was named is an error."""
    entries: dict[str, Entry] = {}
    if isinstance(plants, Mapping):
        if not all(isinstance(name, str) for name in plants):
            raise InputError("the names of the plants must be strings")
        entries = {name: _named(name, source) for name, source in plants.items()}
    else:
        listed = plants if isinstance(plants, list | tuple) else [plants]
        found = {path: entry for source in listed for path, entry in _found(source)}
        entries = dict(zip(_short_names(list(found)), found.values(), strict=True))
    if not entries:
        raise InputError(f"no plants were found; plant files end in {', '.join(_SUFFIXES)}")
    if all(entry.data is None for entry in entries.values()):
        raise InputError(f"no plant could be read: {next(iter(entries.values())).refusal}")
    if max_states is not None:
        entries = {n: e for n, e in entries.items() if (e.states or 0) <= max_states}
        if all(entry.data is None for entry in entries.values()):
            raise InputError(f"every plant has more than {max_states} states")
    return entries


def _found(source: object) -> Iterator[tuple[Path, Entry]]:
    if not isinstance(source, str | os.PathLike):
        raise InputError("plants are folders, files or names; give objects as {name: plant}")
    if os.path.isdir(source):
        yield from _in_folder(Path(source))
    elif source == "catalogue":
        yield from ((Path(name), _read(catalogue.path(name))) for name in catalogue.plants())
    else:
        yield Path(source), _read(source)


def _in_folder(folder: Path) -> Iterator[tuple[Path, Entry]]:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}") from error
    for path in paths:
        if path.suffix.lower() in _SUFFIXES and path.is_file() and not path.name.startswith("."):
            try:
                data = read_mapping(path)
                if not {"format", "kind"} <= data.keys():  # the results of an earlier run
                    yield path, _read(data)
            except InputError as error:
                yield path, Entry(None, refusal=str(error))


def _named(name: str, source: PlantLike) -> Entry:
    try:
        return _read(source)
    except InputError as error:
        raise InputError(f"plant {name!r} of the mapping {{name: plant}}: {error}") from error


def _read(source: PlantLike) -> Entry:
    plants = Plants.read(source, cover=None, lyapunov=None, pade_order=3, nmeas=None, ncon=None)
    fields = plain(plants.to_dict())
    return Entry(fields.get("delayed_plant", fields["plant"]), plants.first.states)


def _short_names(paths: list[Path]) -> list[str]:
    """Each file's stem or, where that is shared, its name or its whole path."""
    stems, names = Counter(p.stem for p in paths), Counter(p.name for p in paths)
    short = [p.stem if stems[p.stem] == 1 else p.name if names[p.name] == 1 else p for p in paths]
    chosen = short if len(set(map(str, short))) == len(paths) else paths
    return [str(name).encode(errors="replace").decode() for name in chosen]
