"""The public reader, which tells a file's kind from its content."""

from __future__ import annotations

import io
import os
from typing import TYPE_CHECKING, BinaryIO

from ..._base.checks import choice, flag
from ..._base.errors import TruesizeError

if TYPE_CHECKING:
    import pandas as pd

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"$FL2": "an SPSS file",
    b"ARROW1": "an Arrow file",
    b"%PDF": "a PDF document",
}


def read(
    path: str | os.PathLike[str] | BinaryIO,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, Stata or Parquet file into a pandas frame.

    The separator, the encoding, the header row and the spelling of numbers and dates are taken
    from the file. Where it leaves one of them open, the error names the option that settles it.
    Every skipped row that is not empty is reported in a warning.

    Parameters
    ----------
    path
        The file's name, or a file opened in binary mode.
    sheet
        A workbook's sheet, by name or by position from 0. Needed when several hold tables.
    encoding
        A text file's encoding, such as "cp1251". Needed when it is not Unicode or Western European.
    decimal
        "." or ",". Needed when nothing in the file shows whether 1,234 has a fraction.
    dayfirst
        Whether 01/02/2024 is in February. Needed when the dates make sense both ways.

    Notes
    -----
    A numeric column with a cell that is no number keeps that cell as text. Reading warns of it, and
    a model that uses the column refuses it.
    """
    from . import binary, delimited, frames, workbooks

    decimal = None if decimal is None else choice("decimal", decimal, (".", ","))
    dayfirst = None if dayfirst is None else flag("dayfirst", dayfirst)
    content, name = _content(path)
    for signature, kind in _UNREADABLE.items():
        if content.startswith(signature):
            raise TruesizeError(f"{name} is {kind}. Save it as plain CSV, xlsx, .dta or Parquet.")
    is_workbook = content.startswith(b"PK\x03\x04")
    if sheet is not None and not is_workbook:
        raise TruesizeError(f"{name} is not an xlsx workbook, so it has no sheets. Omit sheet.")
    if content.startswith(b"PAR1") and b"\0" in content:
        return frames.with_dates(binary.read_parquet(content, name), dayfirst)
    if content.startswith(b"<stata_dta>") or (name.lower().endswith(".dta") and b"\0" in content):
        return frames.with_dates(binary.read_stata(content, name), dayfirst)
    if is_workbook:
        cells = workbooks.read_cells(content, name, sheet)
    else:
        cells = delimited.read_cells(content, name, encoding)
    return frames.with_dates(frames.frame_of(cells, decimal), dayfirst)


def _content(path: object) -> tuple[bytes, str]:
    if isinstance(path, io.BufferedIOBase | io.RawIOBase):
        return path.read() or b"", os.path.basename(str(getattr(path, "name", "the file")))
    if not isinstance(path, str | os.PathLike):
        raise TruesizeError(
            f"path must be a file name or a binary file, not a {type(path).__name__}."
        )
    location = os.path.expanduser(os.fsdecode(path))
    try:
        with open(location, "rb") as file:
            return file.read(), os.path.basename(location)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise TruesizeError(f"Cannot open {location!r}: {cause}. Check the path.") from None
