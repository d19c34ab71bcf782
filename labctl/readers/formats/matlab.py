"""MATLAB's .mat files: versions 5 to 7, and version 7.3, which is HDF5."""

import io
import math
import warnings
from typing import Any

import numpy as np

from labctl.errors import InputError, quoted
from labctl.readers.formats import hdf5
from labctl.readers.parsing import named_arrays
from labctl.readers.table import Table

MARKS = (b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file")
_OBJECTS = (
    "holds a MATLAB object, such as a table, that only MATLAB can read{}; "
    'save it with writetable, or as table2struct(T, "ToScalar", true)'
)


def read(data: bytes) -> Table:
    objects: list[str] = []
    if data.startswith(MARKS[1]):
        walk = hdf5.TreeReader()
        tree, objects = walk.tree(data), walk.objects
    else:
        tree = {name: _tree(name, value, objects, 0) for name, value in _variables(data).items()}
    note = _OBJECTS.format(f" ({quoted(objects[0])})" if objects and objects[0] != "None" else "")
    try:
        table = named_arrays.table_of(tree, "MATLAB")
    except InputError:
        if objects:
            raise InputError(note) from None
        raise
    if objects:
        table.warnings.append(f"it also {note}")
    return table


def _variables(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    file: Any = io.BytesIO(data)
    with warnings.catch_warnings(action="ignore"):
        try:
            listed = whosmat(file)
        except Exception:  # an object has no shape to list; of any other fault, loading will tell
            listed = []
        named_arrays.check_size(len(listed), sum(math.prod(shape) for _, shape, _ in listed), 0)
        try:
            found = loadmat(file, simplify_cells=True)
        except Exception as error:  # scipy raises many unrelated types
            raise InputError(f"cannot be read as a MATLAB file, and may be cut short: {error}") from None
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _tree(name: str, value: Any, objects: list[str], depth: int) -> Any:
    from scipy.io.matlab import MatlabOpaque

    named_arrays.check_size(0, 0, depth)
    if isinstance(value, MatlabOpaque):
        objects.append(name)
        return None
    if isinstance(value, dict):
        return {key: _tree(key, item, objects, depth + 1) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        value = value.ravel().tolist() if value.ndim != 2 or value.dtype.kind == "U" else value.tolist()
    if isinstance(value, list):
        return named_arrays.from_list([_tree(name, item, objects, depth + 1) for item in value])
    return value.strip() if isinstance(value, str) else value
