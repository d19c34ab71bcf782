"""Windows is not at hand. The constants are those of Microsoft's documentation, and kernel32 is a fake."""

import sqlite3
import subprocess
import sys
import threading
from pathlib import Path
from queue import SimpleQueue

import numpy as np
import pytest
from benches import rig

from labctl import InputError, watched_folders, windows_os
from labctl.engine.remote.signals import signals_as_orders
from labctl.record import reader
from labctl.record.reader import Record
from labctl.record.store import Batch, Store


class Kernel:
    def __init__(self, mode=0x1F7):
        self.mode, self.awake, self.handlers = mode, 0, []

    def SetThreadExecutionState(self, flags):
        self.awake = flags.value
        return 0x80000000

    def GetStdHandle(self, which):
        return {-10: 3}[which]

    def GetConsoleMode(self, handle, mode):
        mode.contents.value = self.mode or 0
        return self.mode is not None

    def SetConsoleMode(self, handle, mode):
        self.mode = mode

    def SetConsoleCtrlHandler(self, handler, add):
        (self.handlers.append if add else self.handlers.remove)(handler)


@pytest.mark.parametrize(("before", "during"), [(0x1F7, 0x1B7), (None, None)])
def test_a_test_keeps_the_pc_awake_and_quick_edit_off_and_puts_both_back(monkeypatch, before, during):
    kernel = Kernel(before)
    monkeypatch.setattr(windows_os, "_kernel32", lambda: kernel)
    with pytest.raises(ZeroDivisionError), windows_os.protect_test(pytest.fail):
        assert (kernel.awake, kernel.mode) == (0x80000003, during)
        assert [kernel.handlers[0](event) for event in (0, 1)] == [0, 0]  # Ctrl-C and Ctrl-Break
        raise ZeroDivisionError
    assert (kernel.awake, kernel.mode, kernel.handlers) == (0x80000000, before, [])


def test_a_closing_console_waits_for_the_engine_to_end(monkeypatch):
    kernel, told = Kernel(), threading.Event()
    monkeypatch.setattr(windows_os, "_kernel32", lambda: kernel)
    monkeypatch.setattr(windows_os, "GRACE", 60)
    with windows_os.protect_test(told.set):
        closing = threading.Thread(target=kernel.handlers[0], args=(2,))
        closing.start()
        assert told.wait(30)
        closing.join(0.05)
        assert closing.is_alive()  # Windows ends the process as soon as the handler returns
    closing.join(30)
    assert not closing.is_alive()


def test_closing_the_console_of_a_run_stops_it(monkeypatch):
    kernel, inbox = Kernel(), SimpleQueue()
    monkeypatch.setattr(windows_os, "_kernel32", lambda: kernel)
    monkeypatch.setattr(windows_os, "GRACE", 0)
    with signals_as_orders(inbox):
        kernel.handlers[0](2)
    assert inbox.get_nowait().action == "stop"


def hold_renames(monkeypatch, times):
    replace, refusals = Path.replace, iter(range(times))

    def held(path, target):
        if next(refusals, None) is not None:
            raise PermissionError(13, "The process cannot access the file")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(watched_folders, "PAUSES", (0,) * len(watched_folders.PAUSES))


def new_store(folder):
    return Store.create(folder, rig(), ["ram"], Batch())


def test_a_file_that_a_virus_scanner_holds_is_waited_for(tmp_path, monkeypatch):
    hold_renames(monkeypatch, 3)
    new_store(tmp_path / "run").close()
    assert (tmp_path / "run" / "record.sqlite").exists()


def test_a_run_that_could_not_be_made_leaves_its_name_free(tmp_path, monkeypatch):
    hold_renames(monkeypatch, len(watched_folders.PAUSES) + 1)
    with pytest.raises(InputError, match="cannot be written"):
        new_store(tmp_path / "run")
    new_store(tmp_path / "run").close()


def test_synced_folders_are_recognised(tmp_path, monkeypatch):
    monkeypatch.setenv("OneDriveCommercial", str(tmp_path / "work"))
    names = ["work/a", "OneDrive - University/a", "Dropbox (Lab)/a", "workshop/a", "onedrives/a"]
    found = [watched_folders.sync_client(tmp_path / name) for name in names]
    assert found == ["OneDrive", "OneDrive", "Dropbox", None, None]


def test_a_record_left_in_wal_mode_opens_from_a_read_only_folder(tmp_path, monkeypatch):
    new_store(tmp_path / "run").close()
    db = sqlite3.connect(tmp_path / "run" / "record.sqlite")
    db.execute("PRAGMA journal_mode = WAL")
    db.close()
    connect = sqlite3.connect

    def without_side_files(name, **options):
        return connect(name if "immutable" in name else name.replace("/run/", "/absent/"), **options)

    monkeypatch.setattr(sqlite3, "connect", without_side_files)
    with Record(tmp_path / "run") as record:
        assert record.meta["format_version"] == 1
    (tmp_path / "run" / "record.sqlite-wal").write_bytes(b"samples")
    with pytest.raises(InputError, match="copy the whole folder"):
        Record(tmp_path / "run")


class CutAtZero:
    """`group_concat` as SQLite 3.34 has it."""

    joined = b""

    def step(self, data, _):
        self.joined += data

    def finalize(self):
        return self.joined.partition(b"\0")[0]


def test_a_record_reads_whole_where_sqlite_cuts_joined_blobs(tmp_path, monkeypatch):
    made, rows = new_store(tmp_path / "run"), np.arange(20.0).reshape(10, 2)
    for row in rows:
        made.write(Batch({0: row}))
    made.close()
    monkeypatch.setattr(reader, "MANY_BLOCKS", 0)
    with Record(tmp_path / "run") as record:
        assert np.array_equal(record.raw(0), rows)
        record._db.create_aggregate("group_concat", 2, CutAtZero)
        assert np.array_equal(record.raw(0), rows)


def test_redirected_output_is_utf8_whatever_the_code_page():
    code = (
        "import sys; sys.stdout.reconfigure(encoding='cp1252'); from labctl.cli import main; "
        "main(['--version']); print('\\u00b5\\u03b5 \\u221a')"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert output.decode("utf-8").splitlines()[-1] == "µε √"
