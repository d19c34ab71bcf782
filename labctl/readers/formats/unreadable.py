"""Names a file that labctl does not read, and says what to ask for instead. The marks are from memory."""

import codecs
import io
import re
import zipfile
from contextlib import suppress

from labctl.errors import InputError

_UNPACK = "unpack it, and name the data file inside"
_NO_NUMBERS = "name the file that holds the numbers"
_AS_CSV = "save its columns as CSV"
_DEWESOFT = ("a Dewesoft file", "export it from DewesoftX as text or MATLAB")
_ZIP = ("a zip archive", _UNPACK)
#: What a file begins with, what it is, and the remedy.
_BY_MARK: list[tuple[bytes, tuple[str, str]]] = [
    (
        rb"SQLite format 3",
        ("a database", "if it is a run's record, name it record.sqlite in a folder of its own"),
    ),
    (rb"MULTI_STREAM_FILE", _DEWESOFT),
    (rb"\|CF,[12],", ("an imc FAMOS file", "export it from FAMOS as ASCII or MATLAB")),
    (rb"MDF     |UnFinMF ", ("an ASAM MDF file", "export it as CSV or MATLAB")),
    (rb'"TOB[123]"', ("a Campbell binary table", "convert it to TOA5 with CardConvert")),
    (rb"%WDF", ("a Yokogawa waveform file", "export it as CSV")),
    (rb"CPYU?A ", ("an Origin project", "export the worksheet as CSV")),
    (rb"\x93NUMPY", ("a NumPy array", "save it with numpy.savetxt")),
    (rb"\x80[\x02-\x05][\x95c}\](]", ("a Python pickle, which is not safe to open", _AS_CSV)),
    (rb"ARROW1|FEA1", ("an Arrow or Feather file", "save it as Parquet or CSV")),
    (rb"CDF[\x01\x02\x05]", ("a classic NetCDF file", "save it as NetCDF-4 or CSV")),
    (rb"\0\x01\0\0Standard ", ("an Access database", "export the table as CSV")),
    (rb"\x1f\x8b", ("a gzip archive", _UNPACK)),
    (rb"7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh[1-9]1AY|\x28\xb5\x2f\xfd|.{257}ustar", ("an archive", _UNPACK)),
    (rb"%PDF-", ("a PDF document", _NO_NUMBERS)),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*", ("a picture", _NO_NUMBERS)),
    (rb"RIFF.{4}(WAVE|AVI )|\0\0\0.ftyp", ("a sound or video file", _NO_NUMBERS)),
    (rb"MZ\x90\0|\x7fELF", ("a program", _NO_NUMBERS)),
]
#: For a binary file with no known mark, the ending of its name is all there is to go on.
_BY_ENDING = {
    **dict.fromkeys((".dxd", ".dxz", ".d7d", ".d7z"), _DEWESOFT),
    **dict.fromkeys((".ks2", ".ks3", ".e4a"), ("a Kyowa file", "convert it to CSV in DCS-100A or DAS-200A")),
    ".gbd": ("a Graphtec file", "convert it to CSV"),
    ".tdx": ("the data half of an NI TDM file", "save it from DIAdem as TDMS"),
    ".mat": ("a MATLAB file older than version 5", "save it again with -v7"),
}
#: A member of a zip archive that tells what it is. None stands for a workbook.
_BY_MEMBER: list[tuple[str, tuple[str, str] | None]] = [
    (r"(?i)xl[/\\].*|content\.xml", None),
    (r"(word|ppt)/.*", ("a Word or PowerPoint document", _NO_NUMBERS)),
    (r".*\.npy", ("an archive of NumPy arrays", "save them with numpy.savetxt")),
]


def refuse_if_known(data: bytes, ending: str) -> None:
    """Raises for a file that begins with the mark of a format that labctl does not read."""
    kind = next((kind for mark, kind in _BY_MARK if re.match(mark, data[:512], re.DOTALL)), None)
    if data.startswith(b"PK\x03\x04"):
        kind = _zipped(data, ending)
    if kind:
        raise InputError(f"is {kind[0]}; {kind[1]}")


def _zipped(data: bytes, ending: str) -> tuple[str, str] | None:
    with suppress(zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.namelist()
        for pattern, kind in _BY_MEMBER:
            if any(re.fullmatch(pattern, member) for member in members):
                return kind
        return _BY_ENDING.get(ending, _ZIP)
    return None


def refuse_if_binary(data: bytes, ending: str) -> None:
    head = data[:4000].rstrip(b"\0")
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        return
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", head))
    # UTF-16 has its zeros in every second byte only.
    zeros = min(head[::2].count(0), head[1::2].count(0))
    if controls <= 3 + 0.02 * len(head) and zeros <= 3 + 0.05 * len(head):
        return
    if kind := _BY_ENDING.get(ending):
        raise InputError(f"seems to be {kind[0]}; {kind[1]}")
    raise InputError(
        "is a binary file, not a text table, of a kind that labctl does not know; "
        "export it as CSV from the program that wrote it"
    )
