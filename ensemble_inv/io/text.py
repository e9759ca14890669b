"""Text in, whatever its encoding, and text out that a spreadsheet will not run."""

import codecs
from pathlib import Path
from typing import Any

import pandas as pd

from ensemble_inv.core.errors import InputError

MAX_TEXT_BYTES = 4_000_000_000
_MARKS = [  # UTF-32's little-endian mark opens with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
]
_AS_WINDOWS = "ensemble_inv.cp1252"


def _as_windows(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


def require_file(path: Path) -> None:
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Give the path of a file.")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Save it again.")


def decode_text(path: Path, encoding: str | None = None, notes: list[str] | None = None) -> str:
    """A file's text with plain line ends. A guessed code page is added to `notes`."""
    require_file(path)
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over the limit of 4 GB for text. Save it as .npy or NetCDF.")
    data = path.read_bytes()
    encoding = _marked_encoding(data) or encoding
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise InputError(f"{path} is not {encoding}: {error}. Save it as UTF-8.") from None
        text = data.decode("utf-8", errors=_AS_WINDOWS)  # rows from two programs may be mixed
        if notes is not None:
            notes.append(
                f"{path.name} is not UTF-8, and was read as Windows-1252. If names look wrong, "
                "save it as UTF-8."
            )
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. Check its format, and its ending.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    start = data[:400]
    # UTF-16 with no mark shows by its zeros: a Latin letter has one, in every second byte.
    for parity, encoding in enumerate(["utf-16-be", "utf-16-le"]):
        if start[parity::2].count(0) > len(start) / 3 and not start[1 - parity :: 2].count(0):
            return encoding
    return None


def csv_text(frame: pd.DataFrame, header: bool = True) -> str:
    """CSV in which text that a spreadsheet would take for a formula opens with an apostrophe."""
    safe = frame.rename(columns=_as_text)
    for column in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[column]):
            safe[column] = safe[column].map(_as_text)
    return str(safe.to_csv(index=False, header=header, lineterminator="\n"))


def _as_text(value: object) -> object:
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
