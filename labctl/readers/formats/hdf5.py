"""HDF5 files. MATLAB's from version 7.3 are among them."""

import io
from typing import Any

import numpy as np

from labctl.errors import InputError
from labctl.readers.parsing import named_arrays
from labctl.readers.table import Table

MARK = b"\x89HDF\r\n\x1a\n"


class TreeReader:
    """Turns a file into a tree of arrays. It follows no link, and so reads no other file."""

    def __init__(self) -> None:
        #: The names of MATLAB objects, such as tables, which only MATLAB can unpack.
        self.objects: list[str] = []
        self._arrays = self._numbers = 0

    def tree(self, data: bytes) -> named_arrays.Tree:
        import h5py

        try:
            with h5py.File(io.BytesIO(data), "r") as file:
                found: named_arrays.Tree = self._node(file, 0)
        except InputError:
            raise
        except Exception as error:  # h5py raises many unrelated types
            raise InputError(f"cannot be read as an HDF5 file, and may be cut short: {error}") from None
        return found

    def _node(self, node: Any, depth: int) -> Any:
        import h5py

        self._arrays += 1
        named_arrays.check_size(self._arrays, self._numbers, depth)
        if "MATLAB_object_decode" in node.attrs:
            self.objects.append(node.name.lstrip("/"))
            return None
        if isinstance(node, h5py.Group):
            names = [name for name in node if isinstance(node.get(name, getlink=True), h5py.HardLink)]
            # MATLAB keeps the contents of cells under #refs#, and they are reached through the cells.
            members = {str(name): self._node(node[name], depth + 1) for name in names if name[0] != "#"}
            return _attributes(node) | members
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual or not node.size:
            return None
        self._numbers += node.size * max(node.dtype.itemsize // 8, 1)
        named_arrays.check_size(self._arrays, self._numbers, depth)
        return self._dataset(node, depth)

    def _dataset(self, node: Any, depth: int) -> Any:
        import h5py

        values, about = np.asarray(node[()]), _attributes(node)
        if "MATLAB_empty" in node.attrs:
            return None
        if about.get("MATLAB_class") == "char":
            rows = ["".join(map(chr, row)).strip() for row in np.atleast_2d(values.T).tolist()]
            return rows[0] if len(rows) == 1 else rows
        if h5py.check_ref_dtype(node.dtype):
            return named_arrays.from_list([self._node(node.file[link], depth + 1) for link in values.ravel()])
        if values.dtype.names:
            return about | {name: values[name] for name in values.dtype.names}
        if values.dtype.kind in "SO":
            return _words(values)
        return about | {"values": values} if about.keys() - {"MATLAB_class"} else values


def _attributes(node: Any) -> named_arrays.Tree:
    """Those that are words. They may give units and the names of columns."""
    found = {str(name): _words(np.asarray(value)) for name, value in node.attrs.items()}
    return {name: words for name, words in found.items() if words is not None}


def _words(values: np.ndarray) -> str | list[str] | None:
    if values.dtype.kind not in "SUO":
        return None
    items = values.ravel().tolist()
    if not all(isinstance(item, str | bytes) for item in items):
        return None
    words = [item.decode("utf-8", "replace") if isinstance(item, bytes) else item for item in items]
    return words[0] if len(words) == 1 else words


def read(data: bytes) -> Table:
    return named_arrays.table_of(TreeReader().tree(data), "HDF5")
