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


def mostly_utf8(raw: bytes) -> bool:
    """Whether it is UTF-8 with a stray byte here and there. Text in a code page is hardly ever valid by chance."""
    beyond_ascii = re.findall(r"[^\0-\x7f]", raw.decode("utf-8", "replace"))
    return 2 * beyond_ascii.count("\ufffd") <= len(beyond_ascii)
