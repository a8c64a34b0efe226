"""What kind of file some bytes are, and what a compressed one holds."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from typing import IO, Literal

from ..._base.errors import TruesizeError, listing

MAX_UNPACKED = 2_000_000_000
_ANY_RATIO_BELOW = 100_000_000
_MAX_RATIO = 100
_ZIP = b"PK\x03\x04"
_STREAMS = {rb"\x1f\x8b": gzip, rb"BZh[1-9](?:1AY&SY|\x17rE8P)": bz2, rb"\xfd7zXZ\0": lzma}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error)
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\0-\2]\x01.(?=.{0,200}\0)", re.DOTALL)
_BINARY = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    rb"\0{12}\xc2\xea\x81[\x60\x63]": "a SAS file",
    rb"HEADER RECORD\*{7}|\*\*COMPRESSED\*\*": "a SAS transport file",
    rb"[XB]\n[\0\2\3]\0\0|RD[ABX][23]\n|A\n[23]\n\d{6}\n": "a data file of R",
    rb"\$FL[23]|.{0,200}SPSS PORT FILE": "an SPSS file",
    rb"New MicroTSP Workfile|EViews File": "an EViews workfile",
    rb"gretl-bin:": "a gretl file",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"ARROW1\0|FEA1\0|\xff{4}..\0\0": "an Arrow or Feather file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\2-\5][\x95c}\]]": "a Python pickle",
    rb"SQLite format 3\0": "an SQLite database",
    rb"%PDF": "a PDF document",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"\x04\x22\x4d\x18": "compressed with LZ4",
    rb"7z\xbc\xaf": "a compressed 7-Zip archive",
    rb"Rar!\x1a": "a compressed RAR archive",
    rb".{257}ustar(?:\0|  \0)": "a tar archive",
}
_MARKUP = {
    r"<[?!w].*(?:office:spreadsheet|Excel\.Sheet)(?!.*<html)": "in Excel's XML format",
    r"<[?!g].*gretldata": "a gretl file",
    r"(?=<).*?<(?:!doctype html|html|table|body)[\s>]|MIME-Version:": "a web page (HTML)",
    r"<\?xml": "an XML file",
    r"\{\s*\"[^\"]*\"\s*:|\[\s*[\[{]\s*[-\"\d]": "a JSON file",
    r"\{\\rtf": "an RTF document",
    r"version https://git-lfs": "a Git LFS pointer to data that is not downloaded",
}
_PACKAGES = {
    "xl/workbook.bin": "a binary Excel workbook (xlsb)",
    "content.xml": "an OpenDocument file (ods)",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "an Apple Numbers file",
}


def kind_of(content: bytes, name: str) -> Literal["workbook", "parquet", "stata", "text"]:
    for signature, kind in _BINARY.items():
        if re.match(signature, content, re.DOTALL):
            raise _foreign(name, kind)
    if content.startswith(_ZIP):
        return "workbook"
    if content.startswith(b"PAR1") and b"\0" in content:
        return "parquet"
    return "stata" if _STATA.match(content) else "text"


def refuse_markup(text: str, name: str) -> None:
    for signature, kind in _MARKUP.items():
        if re.match(signature, text[:2000].lstrip(), re.DOTALL | re.IGNORECASE):
            raise _foreign(name, kind)


def unpacked(content: bytes, name: str) -> bytes:
    """The one file in a gzip, bzip2, xz or zip file. Anything else, and a workbook, stays."""
    inner = _unpacked_once(content, name)
    if inner is not content and _unpacked_once(inner, name) is not inner:
        raise TruesizeError(f"{name} is compressed twice. Unpack it first.")
    return inner


def require_size(size: int, packed: int, name: str) -> None:
    if size > (limit := _limit(packed)):
        raise TruesizeError(
            f"{name} unpacks to more than {limit:,} bytes, the limit for a compressed file of its "
            "size. If you trust it, unpack it or save it as CSV first."
        )


def _limit(packed: int) -> int:
    """Real tables shrink far less than a file that is made to fill the memory."""
    return min(max(_MAX_RATIO * packed, _ANY_RATIO_BELOW), MAX_UNPACKED)


def _unpacked_once(content: bytes, name: str) -> bytes:
    try:
        for signature, module in _STREAMS.items():
            if re.match(signature, content):
                return _drained(module.open(io.BytesIO(content)), len(content), name)
        return _unzipped(content, name) if content.startswith(_ZIP) else content
    except TruesizeError:
        raise
    except (*_DAMAGE, lzma.LZMAError) as error:
        kind = "xlsx workbook or zip archive" if content.startswith(_ZIP) else "compressed file"
        raise TruesizeError(
            f"{name} is not a readable {kind} ({error!s:.150}). Save or download it again."
        ) from None


def _unzipped(content: bytes, name: str) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(content))
    require_size(sum(member.file_size for member in archive.infolist()), len(content), name)
    members = archive.namelist()
    for member, kind in _PACKAGES.items():
        if member in members:
            raise _foreign(name, kind)
    if "[Content_Types].xml" in members:
        return content
    files = [member for member in members if not re.search(r"^__MACOSX/|/$|\.DS_Store$", member)]
    if len(files) != 1:
        raise TruesizeError(
            f"{name} is a zip archive of {len(files)} files ({listing(files, 4)}). Unpack it, and "
            "read the one with the data."
        )
    return _drained(archive.open(files[0]), len(content), name)


def _drained(stream: IO[bytes], packed: int, name: str) -> bytes:
    """Read in pieces, since the size that a file declares cannot be trusted."""
    with stream, io.BytesIO() as whole:
        while piece := stream.read(2**20):
            require_size(whole.tell() + len(piece), packed, name)
            whole.write(piece)
        return whole.getvalue()


def _foreign(name: str, kind: str) -> TruesizeError:
    return TruesizeError(f"{name} is {kind}. Save its table as plain CSV, xlsx, .dta or Parquet.")
