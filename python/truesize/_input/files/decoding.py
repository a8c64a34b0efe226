"""From the bytes of a text file to its characters."""

import codecs
import re

from ..._base.errors import TruesizeError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
_WESTERN_SIGNS = "€£¥°±²³\xa0\u2013\u2014\u2018\u2019\u201c\u201d".encode("cp1252")


def decode(content: bytes, name: str, encoding: str | None) -> str:
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(content) or "utf-8"
    try:
        return content.decode(codec).lstrip("\ufeff")
    except (LookupError, TypeError):
        raise TruesizeError(
            f"encoding={encoding!r} is not known. Give one such as 'utf-8' or 'cp1252'."
        ) from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
    line = len(content[: start + 1].splitlines())
    if marked or encoding:
        raise TruesizeError(
            f"Line {line:,} of {name} is not valid {codec}. Check the encoding, or save the file "
            "again as UTF-8."
        )
    if _looks_western(content):
        text = content.decode("cp1252")
        warn(
            f"{name} is not UTF-8 and is read as Western European (cp1252), which makes line "
            f"{line:,} {content.splitlines()[line - 1].decode('cp1252')!r:.80}. "
            "If that is wrong, give the encoding."
        )
        return text
    raise TruesizeError(
        f"Line {line:,} of {name} is not valid UTF-8, and the file does not say which code page it "
        "uses. Give the encoding, such as 'cp1252' (Western), 'cp1251' (Cyrillic), 'gbk', 'cp932' "
        "or 'cp949', or save the file as UTF-8."
    )


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if 4 * max(even, odd) > len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _looks_western(content: bytes) -> bool:
    """Accents sit among plain letters; other scripts, and damaged UTF-8, look different."""
    if re.search(rb"[\x00\x81\x8d\x8f\x90\x9d]|[\xc2-\xc5][\x80-\x9f\xa1-\xbf]", content):
        return False
    words = {word.translate(None, _WESTERN_SIGNS) for word in set(_WORD.findall(content))}
    letters = b"".join(word for word in words if not word.isascii())
    return 2 * len(_HIGH_BYTE.findall(letters)) < len(letters) or not letters
