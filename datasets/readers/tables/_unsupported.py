"""Files that are not read here: what each seems to be, and how to get a table out of it."""

import re

from ._encoding import is_binary

_UNPACK = "Unpack it first"
_NO_TABLE = "Give the table of numbers that it was made from"
# How a file starts, the endings of its name, what it is, and the cure.
_KINDS = [
    (rb"\x1f\x8b", "", "a gzip archive", _UNPACK),
    (rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", "", "a compressed archive", _UNPACK),
    (rb".{257}ustar", "", "a tar archive", _UNPACK),
    (rb"%PDF-", "", "a PDF document", _NO_TABLE),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*", "", "a picture", _NO_TABLE),
    (rb"RIFF.{4}WAVE", "", "a WAV sound file", "Load it with scipy.io.wavfile, and save it as CSV"),
    (rb'"TOB[123]"', "", "a Campbell TOB file", "Convert it to TOA5 with CardConvert"),
    (rb"TDSh", "", "the index of a TDMS file", "Give the .tdms file beside it"),
    (rb"(?!)", ".tdx", "the data of an NI TDM file", "Export it from DIAdem as TDMS or CSV"),
    (rb"[\x91-\x96]\x13..\x00\x00", "", "a catman binary file", "Export it from catman as ASCII or MATLAB"),
    (
        rb"MULTI_STREAM_FILE",
        ".dxd .dxz .d7d",
        "a Dewesoft file",
        "Export it from Dewesoft as text, UNV or MATLAB",
    ),
    (rb"\|CF,\d,", "", "an imc FAMOS file", "Export it from FAMOS as ASCII or MATLAB"),
    (
        rb"MDF {5}\d|UnFinMF ",
        ".mf4",
        "an ASAM MDF file",
        "Export it as CSV or Parquet, for example with asammdf",
    ),
    (rb"FORMAT\x00", ".rsp .rpc", "an MTS RPC file", "Export it as ASCII"),
    (rb"HOBO\x0d\x0a\x1a", ".hobo", "a HOBO logger's file", "Export it from HOBOware as CSV"),
    (
        rb"(?!)",
        ".sac .segy .sgy .seed .gcf",
        "a seismic record",
        "Convert it to miniSEED, for example with ObsPy",
    ),
    (rb"(?!)", ".op2 .odb .rst", "a finite-element program's results", "Export the values as CSV"),
    (
        rb"\x89HDF|CDF[\x01\x02\x05]",
        "",
        "an HDF5 or netCDF file, such as a saved fit",
        "Open it with xarray or h5py, and save the table as CSV or Parquet",
    ),
    (rb"SQLite format 3", "", "an SQLite database", "Export the table as CSV"),
    (rb"\x00\x01\x00\x00Standard (Jet|ACE)", "", "an Access database", "Export the table as CSV or .xlsx"),
    (rb"\x93NUMPY", "", "a NumPy array", "Load it with numpy.load, or save it as CSV"),
    (rb"\x80[\x02-\x05][\x95cC}\](]", ".pkl", "a Python pickle", "Save the table as CSV or Parquet"),
    (rb"ARROW1\x00|FEA1\x00", "", "a Feather file", "Save the table as Parquet"),
    (rb"\x7fELF|MZ\x90\x00", "", "a program", "Give the file of readings"),
]


def refuse_foreign(raw: bytes, suffix: str, encoding: str | None) -> None:
    """Raise unless the file is text, or may be in the given ``encoding``."""
    binary = encoding is None and is_binary(raw)
    by_start = [kind for kind in _KINDS if re.match(kind[0], raw[:400], re.DOTALL)]
    by_name = [kind for kind in _KINDS if binary and suffix.lower() in kind[1].split()]
    for _, _, what, cure in by_start + by_name:
        raise ValueError(f"It seems to be {what}. {cure}.")
    if binary:
        raise ValueError(
            "It is a binary file of no known kind. Export it as text or CSV from the program that wrote it. "
            "If it holds nothing but a logger's 16-bit readings, you can describe it with --layout instead."
        )
