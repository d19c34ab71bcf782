"""catman's own files, files that are not read, and a lab's own reader."""

import gzip
import io
import struct
import zipfile
from importlib.metadata import EntryPoint

import numpy as np
import pandas as pd
import pytest
from nptdms import ChannelObject, TdmsWriter

from labctl.errors import InputError
from labctl.readers import open_source, read_table
from labctl.rig import plugins

X, Y = [0, 2, 4, 1.5, -3, -1], [0, 20, 30, 5, -28, -8]


def counted(text, size="h"):
    raw = text.encode("cp1252") if isinstance(text, str) else text
    return struct.pack(f"<{size}", len(raw)) + raw


def catman(*channels):
    """Each channel is a name, a unit, milliseconds between readings, a code of precision, and readings."""
    head = (
        counted("W1") + counted("") * 32 + struct.pack("<hi", len(channels), 0) + bytes(4 * len(channels) + 4)
    )
    body = b""
    for number, (name, unit, step, code, values) in enumerate(channels):
        extended = struct.pack("<dd124xB7x", 45000.0, step, code)
        head += struct.pack("<hi", number, len(values)) + counted(name) + counted(unit) + counted("")
        head += struct.pack("<hhd", 0, 8, 45000.0) + counted(extended, "i")
        head += struct.pack("<3B2dh", 0, 0, 2, 0.0, 1.0, 0) + counted("") + counted(bytes(68), "i")
        values = np.array(values, float)
        if code == 2:
            body += struct.pack("<2d", values.min(), values.max())
            values = np.round((values - values.min()) / np.ptp(values) * 32767)
        body += values.astype(["<f8", "<f4", "<u2"][code]).tobytes()
    return struct.pack("<hi", 5012, 6 + len(head)) + head + body


@pytest.mark.parametrize("code", [0, 1, 2])
def test_catman_in_each_precision(save, code):
    time = ("Zeit 1 - Standardmessrate", "s", 500, 0, np.arange(6) / 2)
    data = catman(
        time, ("leer", "V", 500, 0, []), ("Kraft Süd", "kN", 500, code, Y), ("Weg", "mm", 500, code, X)
    )
    source = open_source(save(data, "a.bin"))
    assert (source.format, source.y.name, source.y.unit, source.warnings) == (
        "HBM catman",
        "Kraft Süd",
        "kN",
        [],
    )
    assert (*source.x.values, *source.y.values) == pytest.approx((*X, *Y), abs=1e-3 * (code == 2))
    assert source.time.tolist() == [0, 0.5, 1, 1.5, 2, 2.5]


def test_catman_channels_at_two_rates_pair_by_time(save):
    source = open_source(save(catman(("Load", "kN", 100, 0, np.repeat(Y, 5)), ("Disp", "mm", 500, 0, X))))
    assert (source.x.values.tolist(), source.y.values.tolist(), source.time[-1]) == (X, Y, 2.5)


def test_catman_cut_anywhere_is_refused_or_said_to_be(save):
    data = catman(("Load", "kN", 100, 0, Y), ("Disp", "mm", 100, 2, X))
    for size in range(2, len(data), 7):
        try:
            assert "cut short" in read_table(save(data[:size])).warnings[-1]
        except InputError as error:
            assert "catman file, but cannot be read as one" in str(error) or "no rows" in str(error)


def test_tdms_cut_in_a_segments_header(tmp_path, save):
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        for _ in range(3):
            pairs = (("disp", X), ("load", Y))
            writer.write_segment([ChannelObject("g", name, np.array(v, float)) for name, v in pairs])
    data = (tmp_path / "a.tdms").read_bytes()
    assert read_table(save(data)).warnings == []
    for kept in (2, 20, 40):
        table = read_table(save(data[: data.rindex(b"TDSm") + kept]))
        assert (len(table), table.warnings) == (12, ["the file is cut short; its last readings are missing"])


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def zipped(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("loop.csv", "0,0\n1,1\n")


@pytest.mark.parametrize(
    ("data", "name", "advice"),
    [
        (written(lambda file: np.save(file, X)), "a.dat", "NumPy array.*savetxt"),
        (written(lambda file: np.savez(file, X)), "a.dat", "NumPy arrays.*savetxt"),
        (written(zipped), "a.dat", "zip archive; unpack"),
        (gzip.compress(b"0,0\n1,1\n"), "a.csv", "gzip archive; unpack"),
        (b"%PDF-1.7\n1 0 obj\n", "a.csv", "PDF document"),
        (b"|CF,2,1,1;|CK,1,3,1,1;", "a.raw", "imc FAMOS.*export"),
        (np.random.default_rng(0).bytes(5000), "a.KS2", "Kyowa.*CSV"),
        (np.random.default_rng(0).bytes(5000), "a.txt", "binary file.*export it as CSV"),
        (np.arange(500.0).tobytes(), "a.bin", "binary file.*export it as CSV"),
    ],
    ids=range(9),
)
def test_any_other_file_is_named_with_the_export_to_ask_for(save, data, name, advice):
    with pytest.raises(InputError, match=advice):
        read_table(save(data, name))


def acme(path):
    if not path.read_bytes().startswith(b"ACME"):
        return None
    return {
        b"ACME": {"Load [kN]": Y, "Slip [mm]": X, "state": ["ok"] * 6},
        b"ACME frame": pd.DataFrame({"Load [kN]": Y, "Slip [mm]": X}),
        b"ACME ragged": {"Load": Y, "Slip": X[1:]},
    }[path.read_bytes()]


@pytest.fixture
def install(monkeypatch):
    def with_readers(**targets):
        points = {name: EntryPoint(name, target, "labctl.readers") for name, target in targets.items()}
        monkeypatch.setattr(plugins, "installed", lambda group: points if group == "labctl.readers" else {})

    return with_readers


@pytest.mark.parametrize("data", [b"ACME", b"ACME frame"])
def test_a_labs_reader(install, save, data):
    install(acme=f"{__name__}:acme")
    source = open_source(save(data))
    assert (source.format, source.x.unit, source.y.values.tolist()) == ("acme", "mm", Y)
    assert open_source(save("0 0\n1 5\n")).format == "delimited text"


def test_a_reader_that_fails_is_named_and_bars_no_other_file(install, save):
    install(acme=f"{__name__}:acme", gone="no_such_module:read")
    assert '"gone" failed: ModuleNotFoundError' in open_source(save("0 0\n1 5\n")).warnings[0]
    with pytest.raises(InputError, match='note: the reader "acme" failed: KeyError'):
        read_table(save(b"ACME unknown"))
    with pytest.raises(InputError, match='"acme" should return columns of one length'):
        read_table(save(b"ACME ragged"))
