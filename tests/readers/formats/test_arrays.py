"""MATLAB, HDF5 and JSON files, written by scipy, h5py, pandas and json."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from labctl.errors import InputError
from labctl.readers import open_source, read_table

X = [0.0, 2.0, 4.0, 1.5, -3.0, -1.0, 0.5]
Y = [0.0, 20.0, 30.0, 5.0, -28.0, -8.0, 6.0]
ROWS = np.column_stack([X, Y])
FRAME = pd.DataFrame({"load [kN]": Y, "slip [mm]": X})
NO_UNITS, UNITS = ("", ""), ("mm", "kN")


def check(path, units):
    source = open_source(path)
    assert (source.x.values.tolist(), source.y.values.tolist()) == (X, Y)
    assert (source.x.unit, source.y.unit) == units
    assert source.warnings == []
    return source


JSON = {
    "arrays": (json.dumps({"force": Y, "displacement": X}), NO_UNITS),
    "units in another order": (
        json.dumps({"ply": {"t": [1, 2]}, "test": {"units": ["mm", "kN"], "force": Y, "displacement": X}}),
        UNITS,
    ),
    "units by key": (json.dumps({"F": Y, "d": X, "units": {"d": "mm", "F": "kN"}}), UNITS),
    "units by kind": (
        json.dumps({"units": {"length": "mm", "force": "kN"}, "a": {"load": Y, "u": X}}),
        UNITS,
    ),
    "channels": (
        json.dumps([{"name": "Load", "unit": "kN", "data": Y}, {"name": "Disp", "unit": "mm", "data": X}]),
        UNITS,
    ),
    "numbers as text": (json.dumps({"load": list(map(str, Y)), "disp": list(map(str, X))}), NO_UNITS),
    "rows": (json.dumps(ROWS.tolist()), NO_UNITS),
    "words beside": (json.dumps({"load": Y, "disp": X, "name": "W1", "tags": []}), NO_UNITS),
    "lines": (FRAME.to_json(orient="records", lines=True), UNITS),
    **{
        f"pandas {way}": (FRAME.to_json(orient=way), UNITS)
        for way in ("columns", "records", "split", "index")
    },
}


@pytest.mark.parametrize("layout", JSON)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json(save, layout, encoding):
    assert check(save(JSON[layout][0], encoding=encoding), JSON[layout][1]).format == "JSON"


def test_null_is_no_reading_and_other_lengths_are_named(save):
    text = json.dumps(
        {"disp": [*X, None], "note": [*Y, "n/a"], "load": [*Y, 1], "video": {"frame": list(range(50))}}
    )
    assert open_source(save(text)).warnings == [
        'skipped 1 array of another length: "video/frame"',
        "skipped 1 row with no number for disp, from row 8",
    ]


def test_two_tests_in_one_file_are_chosen_by_their_paths(save):
    path = save(json.dumps({"W1": {"disp": X, "load": Y}, "W2": {"disp": Y, "load": X}}))
    with pytest.raises(InputError, match='could be 1 "W1/disp", 3 "W2/disp"'):
        open_source(path)
    assert open_source(path, x="W2/disp", y="W2/load").x.values.tolist() == Y


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"disp": [1, 2', "not valid JSON"),
        ('// W1\n{"disp": [1, 2]}', "hold a comment"),
        ('{"name": "W1"}', "no arrays"),
        ("[" * 100 + "]" * 100, "nests deeper"),
        ("[" * 100_000, "nests deeper"),
    ],
    ids=["cut", "comment", "no numbers", "deep", "very deep"],
)
def test_bad_json(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_table(save(text))


def test_a_table_that_begins_with_a_bracket_is_no_json(save):
    assert open_source(save("[mm] [kN]\n0 0\n1 5\n")).format == "delimited text"


MATLAB = {
    "vectors": ({"force": np.array(Y)[:, None], "disp": X, "height": 2.5, "note": "W1"}, NO_UNITS),
    "a matrix": ({"data": ROWS}, NO_UNITS),
    "a matrix with names": ({"M": ROWS[:, ::-1], "head": np.array(["F [kN]", "u [mm]"], object)}, UNITS),
    "a struct": ({"test": {"load": Y, "load_unit": "kN", "disp": X, "disp_unit": "mm"}}, UNITS),
    "channels": (
        {"ch": [{"name": "Load", "unit": "kN", "data": Y}, {"name": "Disp", "unit": "mm", "data": X}]},
        UNITS,
    ),
}


@pytest.mark.parametrize("layout", MATLAB)
@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_up_to_version_7(tmp_path, layout, compressed):
    savemat(tmp_path / "a.mat", MATLAB[layout][0], do_compression=compressed)
    assert check(tmp_path / "a.mat", MATLAB[layout][1]).format == "MATLAB"


def matlab_7_3(path, fill):
    """HDF5 behind a block of 512 bytes. Arrays are transposed, and text is 16-bit codes."""

    def put(group, name, value):
        text = isinstance(value, str)
        values = np.array([ord(sign) for sign in value], "u2") if text else np.array(value)
        dataset = group.create_dataset(name, data=np.atleast_2d(values).T)
        dataset.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
        return dataset

    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file, put)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def test_matlab_7_3_with_a_struct(tmp_path):
    def fill(file, put):
        for name, value in MATLAB["a struct"][0]["test"].items():
            put(file.require_group("test"), name, value)

    check(matlab_7_3(tmp_path / "a.mat", fill), UNITS)


def test_matlab_7_3_with_a_cell_of_names(tmp_path):
    def fill(file, put):
        put(file, "M", ROWS[:, ::-1])
        cells = [put(file.require_group("#refs#"), name[0], name).ref for name in ("F [kN]", "u [mm]")]
        file.create_dataset("head", data=[cells], dtype=h5py.ref_dtype)

    check(matlab_7_3(tmp_path / "a.mat", fill), UNITS)


def test_a_matlab_table_is_named_with_its_remedy(tmp_path):
    def fill(file, put):
        put(file, "T", [3707764736, 2, 1, 1, 1, 1]).attrs["MATLAB_object_decode"] = 3

    with pytest.raises(InputError, match=r'MATLAB object.*"T".*writetable'):
        read_table(matlab_7_3(tmp_path / "a.mat", fill))


def datasets(file):
    file.create_dataset("run/load", data=Y, compression="gzip").attrs["units"] = "kN"
    file.create_dataset("run/disp", data=X).attrs["unit"] = np.bytes_("mm")
    file["run/again"] = h5py.SoftLink("/run/load")


def matrix(file):
    dataset = file.create_dataset("readings", data=ROWS[:, ::-1])
    dataset.attrs.update(columns=["load", "disp"], units=["kN", "mm"])


def compound(file):
    file["table"] = np.array(list(zip(Y, X, strict=True)), dtype=[("load_kN", "f8"), ("disp_mm", "f4")])


@pytest.mark.parametrize("fill", [datasets, matrix, compound])
def test_hdf5(tmp_path, fill):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        fill(file)
    assert check(tmp_path / "a.h5", UNITS).format == "HDF5"


def huge(file):
    file.create_dataset("load", (10**11,), "f8", chunks=(1000,))


def circular(file):
    group = file.create_group("a")
    group["b"] = group


def linked(file):
    with h5py.File(f"{file.filename}.other", "w") as other:
        other["load"] = Y
    file["load"] = h5py.ExternalLink(f"{file.filename}.other", "load")


@pytest.mark.parametrize(
    ("fill", "cause"), [(huge, "limit"), (circular, "nests deeper"), (linked, "no arrays")]
)
def test_hdf5_past_the_limits(tmp_path, fill, cause):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        fill(file)
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path / "a.h5")


def test_a_file_that_is_cut_short(tmp_path, save):
    savemat(tmp_path / "a.mat", {"data": ROWS})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        datasets(file)
    for name in ("a.mat", "a.h5"):
        with pytest.raises(InputError, match="cut short"):
            read_table(save((tmp_path / name).read_bytes()[:-40]))
