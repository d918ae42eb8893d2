"""Formats that are recognised but not read, each with the way out."""

import re
from contextlib import AbstractContextManager
from pathlib import Path

from ...errors import ReadError
from ..columns.base import Contents
from ..request import Request
from .compressed import members

_KNOWN = {
    rb"..:WFM#": "a Tektronix .wfm file. Save the waveforms as CSV on the oscilloscope",
    rb"(?s:.{5})[\x52\x53]\x14.*\0": "a binary list of CAEN Janus. Let Janus write the list as ASCII",
    rb"\xd0\xcf\x11\xe0": "an Excel file of the old .xls kind. Save it as .xlsx or as CSV",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it with unzstd",
    rb"7z\xbc\xaf|Rar!|.{257}ustar": "an archive. Unpack it",
    rb"\x80[\x02-\x05]\x95|\x80[\x02\x03][c}\]]": "a pickle, which could run code. Save it as .npy or CSV",
    rb'\s*\{\s*"format":': "a calibration, which holds fits. Give it to report, compare, apply or --reference",
    rb"MATLAB 5": "a MATLAB file. Save it with -v7.3, which is HDF5",
    rb"\s*<(?i:!doctype|html|\?xml)": "a web page or XML, perhaps from a failed download. Copy the data again",
}


def _described(path: Path, head: bytes) -> str | None:
    if "mimetype" in members(path):
        return "an OpenDocument file. Save it as .xlsx or as CSV"
    return next((text for magic, text in _KNOWN.items() if re.match(magic, head, re.S)), None)


def recognises(path: Path, head: bytes) -> bool:
    return _described(path, head) is not None


def opened(path: str, title: str, request: Request) -> AbstractContextManager[Contents]:
    with Path(path).open("rb") as file:
        raise ReadError(f"it is {_described(Path(path), file.read(512))}.")
