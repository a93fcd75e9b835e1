import io
import os

for _threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_threads, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import h5py  # noqa: E402
import numpy as np  # noqa: E402
import pytest  # noqa: E402
import scipy.sparse  # noqa: E402
from click.testing import CliRunner  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from lmisyn.synthesis.cli import main  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def cli():
    """Run the command line in this process. An uncaught exception fails the test."""
    return lambda *words: CliRunner().invoke(main, [str(w) for w in words], catch_exceptions=False)


@pytest.fixture
def mat73():
    """The bytes of a version 7.3 file, laid out as MATLAB lays it out. ``edit`` gets the file."""

    def store(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, item in value.items():
                store(node, field, item)
        elif scipy.sparse.issparse(value):
            node, kind, columns = group.create_group(name), "double", value.tocsc()
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["jc"] = columns.indptr.astype("u8")
            if columns.nnz:
                node["ir"], node["data"] = columns.indices.astype("u8"), columns.data
        elif isinstance(value, str):
            codes = np.array([[ord(letter)] for letter in value], "u2")
            node, kind = group.create_dataset(name, data=codes), "char"
        elif np.array(value).dtype.kind == "U":
            pool = group.file.require_group("#refs#")
            links = [[store(pool, str(len(pool)), text).ref for text in row] for row in value]
            node, kind = group.create_dataset(name, data=np.array(links, h5py.ref_dtype).T), "cell"
        elif np.size(value) == 0:
            node, kind = group.create_dataset(name, data=np.zeros(2, "u8")), "double"
            node.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            data = np.atleast_2d(value).T
            node, kind = group.create_dataset(name, data=data, compression="gzip"), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    def build(variables, edit=lambda file: None):
        with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512) as file:
            for name, value in variables.items():
                store(file, name, value)
            edit(file)
        return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + buffer.getvalue()[128:]

    return build


@pytest.fixture
def saved(tmp_path):
    """Write bytes or text to a file of the given name, and return its path."""

    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def packed():
    """The bytes that a function such as ``savemat`` or ``savez`` writes."""

    def run(save, *arguments, **options):
        save(buffer := io.BytesIO(), *arguments, **options)
        return buffer.getvalue()

    return run
