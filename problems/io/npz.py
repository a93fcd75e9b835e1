"""NumPy's .npz files, with no pickles."""

import io
import zipfile
from typing import Any

import numpy as np
from numpy.lib import format as npy

from lmisyn.problems.errors import InputError

from .limits import Allowance, damage_reported


def read_npz(data: bytes) -> dict[str, Any]:
    """The arrays in ``data``. Text becomes ``str``, and an array of no dimensions a number."""
    allowance, arrays = Allowance(), {}
    with damage_reported(".npz"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name in arrays:
                raise InputError(f"the key {name!r:.60} is given twice")
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{name:.60} is compressed in a way that NumPy does not write")
            with archive.open(member) as file:
                shape, dtype = _header(file.read(4096))
                if dtype.hasobject:
                    raise InputError(
                        f"{name:.60} is a pickled object, which is never loaded; "
                        "save it as a plain array of numbers"
                    )
                allowance.charge(name, shape, max(dtype.itemsize, 8))
                file.seek(0)
                array = npy.read_array(file, allow_pickle=False)
            if dtype.kind == "S":
                array = np.char.decode(array)
            arrays[name] = array if array.ndim and array.dtype.kind != "U" else array.tolist()
    return arrays


def _header(start: bytes) -> tuple[tuple[int, ...], np.dtype[Any]]:
    file = io.BytesIO(start)
    short = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if short else npy.read_array_header_2_0)(file)
    return shape, dtype
