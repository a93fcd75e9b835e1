"""Hostile and damaged files are refused cheaply, and nothing in them is run."""

import contextlib
import io
import json
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.sparse
from scipy.io import savemat

from lmisyn import InputError, check, load_plant

PLANT = {"A": [[0.0, 1.0], [-2.0, -3.0]], "B": [[0.0], [1.0]], "C": [[1.0, 0.0]]}


def refused_cheaply(read, source, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(source)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 30e6


@pytest.mark.parametrize("read", [load_plant, check])
@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("[" * 100_000 + "]" * 100_000, "nested deeper"),
        ("[" * 32 + "]" * 32, "nested deeper"),
        ("9" * 1_000_000, "digits|finite"),
        ("9" * 400, "limit of 1"),
        ("1e999999999", "finite"),
        ("NaN", "NaN"),
        ("[" + "0," * 5_000_000 + "0]", "limit of 5000000 values"),
        ('1, "A": 2', "given twice"),
    ],
    ids=lambda text: text[:12],
)
def test_json(saved, read, value, message):
    rest = '"format": 1' if read is check else '"B": 1, "C": 1'
    refused_cheaply(read, saved("f.json", f'{{{rest}, "A": {value}}}'), message)


@pytest.mark.parametrize("read", [load_plant, check])
def test_a_huge_file_is_not_read(tmp_path, read):
    with open(tmp_path / "f.json", "wb") as file:
        file.truncate(2**32)
    refused_cheaply(read, tmp_path / "f.json", "64 MiB")


@pytest.mark.parametrize(
    "text",
    ["A = " + "[" * 100_000, "a." * 100_000 + "a = 1", "[" + "'a' . " * 100_000 + "a]"],
    ids=["arrays", "dotted key", "dotted table"],
)
def test_deep_toml(saved, text):
    refused_cheaply(load_plant, saved("p.toml", text), "nested deeper")


@pytest.mark.parametrize(
    "huge",
    [
        scipy.sparse.coo_array((10**6, 10**6)),
        np.broadcast_to(0.0, (10**6, 10**6)),
        [[0.0] * 1001] * 1001,
        "[" + "0;" * 10**6 + "]",
    ],
    ids=lambda value: type(value).__name__,
)
def test_huge_matrices(huge):
    refused_cheaply(load_plant, {**PLANT, "A": huge}, "A has .* the limit is 1000")


def test_npz_that_claims_terabytes(saved):
    with (
        zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive,
        archive.open("A.npy", "w") as file,
    ):
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    refused_cheaply(load_plant, saved("p.npz", buffer.getvalue()), "A is too large")


def test_zip_bomb(saved, packed):
    bomb = packed(np.savez_compressed, A=np.zeros((4000, 4000), np.int8))
    refused_cheaply(load_plant, saved("p.npz", bomb), "A is too large")


def test_pickles_are_not_loaded(saved, packed, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    with pytest.raises(InputError, match="A is a pickled object"):
        load_plant(saved("p.npz", packed(np.savez, A=np.array([Trap()]))))
    assert not (tmp_path / "sprung").exists()


def test_mat_bombs(saved, packed, mat73):
    sparse = {"A": scipy.sparse.csc_array((10**9, 2))}
    stream = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(10**6))
    for data in (
        packed(savemat, sparse),
        packed(savemat, {"A": sparse["A"].tocoo()}, format="4"),
        mat73(sparse),
        packed(savemat, {}) + struct.pack("<II", 15, len(stream)) + stream,
        mat73({}, lambda file: file.create_dataset("A", (10**6, 10**6), "f8", chunks=(9, 9))),
    ):
        refused_cheaply(load_plant, saved("p.mat", data), "too large")


def test_deep_and_circular_structs(saved, packed, mat73):
    nested = {"A": 1}
    for _ in range(40):
        nested = {"inner": nested}
    circular = mat73({"s": {}}, lambda file: file["s"].__setitem__("s", file["s"]))
    for data in (packed(savemat, nested), circular):
        refused_cheaply(load_plant, saved("p.mat", data), "nested deeper")


def test_hdf5_does_not_reach_other_files(saved, mat73):
    other = str(saved("other.bin", bytes(8)))
    for edit in (
        lambda file: file.__setitem__("A", h5py.ExternalLink(other, "/A")),
        lambda file: file.create_dataset("A", (1, 1), "f8", external=[(other, 0, 8)]),
    ):
        with pytest.raises(InputError, match="A (is a link|needs another file)"):
            load_plant(saved("p.mat", mat73({"B": 1, "C": 1}, edit)))


@pytest.mark.parametrize("kind", ["json", "toml", "npz", "4.mat", "5.mat", "7.mat"])
def test_damaged_files_give_a_plant_or_a_message(saved, packed, kind):
    sparse = {**PLANT, "A": scipy.sparse.csc_array(PLANT["A"])}
    clean = {
        "json": json.dumps({**PLANT, "D": "[0]"}).encode(),
        "toml": "\n".join(f"{key} = {value}" for key, value in PLANT.items()).encode(),
        "npz": packed(np.savez, **PLANT),
        "4.mat": packed(savemat, sparse, format="4"),
        "5.mat": packed(savemat, {"sys": sparse}),
        "7.mat": packed(savemat, sparse, do_compression=True),
    }[kind]
    assert load_plant(saved(f"p.{kind}", clean)).to_dict()["A"] == PLANT["A"]
    random, accepted = np.random.default_rng(0), 0
    for _ in range(100):
        data = bytearray(clean)
        for place in random.integers(len(data), size=random.integers(1, 4)):
            data[place] = random.choice([0, 1, 127, 255, random.integers(256)])
        with contextlib.suppress(InputError):
            accepted += bool(load_plant(saved(f"p.{kind}", bytes(data))))
    assert accepted < 100
