"""The public reader, which tells a file's kind from its content."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Protocol

from ..._base.checks import choice, flag
from ..._base.errors import TruesizeError
from ..._base.waiting import with_clock

if TYPE_CHECKING:
    import pandas as pd


class BinaryFile(Protocol):
    def read(self) -> bytes: ...


@with_clock
def read(
    path: str | os.PathLike[str] | BinaryFile,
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
        The file's name, or a file opened in binary mode. It may be compressed with gzip, bzip2
        or xz, or be alone in a zip archive.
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
    from . import binary, clean, decoding, delimited, frames, kinds, regions, workbooks

    decimal = None if decimal is None else choice("decimal", decimal, (".", ","))
    dayfirst = None if dayfirst is None else flag("dayfirst", dayfirst)
    content, name = _content(path)
    content = kinds.unpacked(content, name)
    kind = kinds.kind_of(content, name)
    if sheet is not None and kind != "workbook":
        raise TruesizeError(f"{name} is not an xlsx workbook, so it has no sheets. Omit sheet.")
    if kind == "parquet":
        return frames.tidied(binary.read_parquet(content, name), name, dayfirst)
    if kind == "stata":
        return frames.tidied(binary.read_stata(content, name), name, dayfirst)
    if kind == "workbook":
        table = regions.find_table(workbooks.read_cells(content, name, sheet))
    else:
        is_usual = decimal != "," and encoding in (None, "utf-8", "utf8", "UTF-8")
        table = (clean.read_clean(content, name) if is_usual else None) or regions.find_table(
            delimited.read_cells(decoding.decode(content, name, encoding), name)
        )
    return frames.frame_of(table, decimal, dayfirst)


def _content(path: object) -> tuple[bytes, str]:
    if callable(read := getattr(path, "read", None)) and not isinstance(path, os.PathLike):
        label = getattr(path, "name", None)
        name = os.path.basename(label) if isinstance(label, str) and label else "the file"
        try:
            content = read()
        except UnicodeError:
            content = ""
        except (OSError, EOFError, ValueError) as error:
            raise TruesizeError(f"Cannot read {name}: {error}. Open it again.") from None
        if not isinstance(content, bytes | bytearray | memoryview):
            raise TruesizeError(f"{name} is not open in binary mode. Open it with mode 'rb'.")
        return bytes(content), name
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
