"""The encoding of a user's file, from its bytes."""

import codecs
import re

# UTF-32's marks begin as UTF-16's do, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_HEAD = 4000  # bytes in which zeros are counted
_STRAY = re.compile("[\udc80-\udcff]")  # the bytes that "surrogateescape" couldn't decode
CODE_PAGE = "latin-1"  # stands for any of them, as it keeps every byte


def encoding_of(raw: bytes) -> str:
    """By the byte-order mark, or by the zero bytes of unmarked UTF-16; else UTF-8 if it is valid, and else CODE_PAGE."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:_HEAD]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return CODE_PAGE
    return "utf-8"


def mostly_utf8(raw: bytes) -> str | None:
    """The text, if it is UTF-8 but for a stray byte of Windows's here and there. A code page is hardly valid by chance."""
    text = raw.decode("utf-8", "surrogateescape")
    if 2 * len(_STRAY.findall(text)) > len(re.findall(r"[^\0-\x7f]", text)):
        return None
    return _STRAY.sub(lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text)
