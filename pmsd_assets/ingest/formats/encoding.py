"""Bytes in any usual encoding to UTF-8."""

import codecs
import re

from pmsd_assets.errors import InputError, logger

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]
# The code page is guessed from this much of the lines that are not ASCII.
_SAMPLE_BYTES = 2**20
# UTF-16 without a mark is told by the zeros in its first bytes.
_HEAD_BYTES = 400
# Text is UTF-8 with slips if it has more than this many valid non-ASCII letters for each stray byte.
_LETTERS_PER_STRAY_BYTE = 2
# Western text has accents one or two at a time; other scripts come in whole words.
# Text is western if less than this share of its non-ASCII bytes lie in longer runs.
_LONGEST_ACCENT_RUN = 2
_LONG_RUN_SHARE = 0.1
# Python's surrogateescape adds this to a byte that it cannot decode.
_SURROGATE_OFFSET = 0xDC00
# An XML declaration or an HTML meta element, which is looked for in this many first bytes.
_DECLARATION = re.compile(rb"""(?i)<(?:\?xml[^>]*encoding|meta[^>]*charset)\s*=\s*["']?([\w.:-]+)""")
_DECLARATION_BYTES = 2**13
# Registered names that Python lacks.
_ALIASES = {"windows-31j": "cp932", "x-sjis": "cp932", "windows-874": "cp874", "x-gbk": "gbk", "latin-9": "latin9"}


def declared_encoding(data: bytes) -> str | None:
    """The encoding that XML or HTML declares for itself; None where the bytes say more than the declaration."""
    declaration = _DECLARATION.search(data[:_DECLARATION_BYTES])
    if not declaration:
        return None
    label = declaration[1].decode().lower()
    encoding = _ALIASES.get(label, label)
    try:
        # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
        is_possible = declaration[0].decode(encoding) == declaration[0].decode()
    except (LookupError, UnicodeError):
        return None
    # Writers declare UTF-8 by habit, and `to_utf8` tries it first anyway.
    return encoding if is_possible and codecs.lookup(encoding).name not in ("utf-8", "ascii") else None


def to_utf8(name: str, data: bytes, declared: str | None, lines_before: int = 0) -> bytes:
    """UTF-8 without a byte-order mark. A guessed code page is reported as a warning.

    Args:
        name: The file's name, for messages.
        data: Its bytes.
        declared: The encoding that the study or the file names. A byte-order mark overrides it.
        lines_before: For messages, if the bytes are a later piece of the file.

    Returns:
        The same text in UTF-8.

    Raises:
        InputError: The bytes are not text in the marked, declared or guessed encoding.
    """
    encoding = _marked_encoding(data)
    if data.startswith(codecs.BOM_UTF8):
        data, declared = data[len(codecs.BOM_UTF8) :], None
    encoding = encoding or declared or _unmarked_wide_encoding(data)
    if encoding:
        return _decoded(name, data, encoding, lines_before).encode()
    if data.isascii():
        return data
    try:
        data.decode()
    except UnicodeDecodeError as error:
        line = lines_before + data.count(b"\n", 0, error.start) + 1
        text, reading = _guessed(name, data)
        logger.warning(f"{name}, line {line}: not UTF-8, so read as {reading}. Set log.encoding to be sure.")
        return text.encode()
    return data


def rough_text(data: bytes, declared: str | None) -> str:
    """The bytes as text, at a glance. It guesses no code page and never fails."""
    encoding = _marked_encoding(data) or declared or _unmarked_wide_encoding(data) or "latin-1"
    return data.decode(encoding, errors="replace")


def _marked_encoding(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)


def _unmarked_wide_encoding(data: bytes) -> str | None:
    head = data[:_HEAD_BYTES]
    for encoding in ("utf-32-le", "utf-32-be"):
        if head.startswith("<?xml".encode(encoding)):
            return encoding
    for encoding, offset in (("utf-16-le", 1), ("utf-16-be", 0)):
        high_bytes, low_bytes = head[offset::2], head[1 - offset :: 2]
        mostly_latin = high_bytes.count(0) > len(head) / 3
        if mostly_latin and not low_bytes.count(0):
            return encoding
    return None


def _decoded(name: str, data: bytes, encoding: str, lines_before: int = 0) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        line = lines_before + data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        remedy = "Set log.encoding to the file's encoding, or save it as UTF-8."
        raise InputError(f"{name}, line {line}", f"is not text in {encoding}", remedy) from None


def _guessed(name: str, data: bytes) -> tuple[str, str]:
    """The text of bytes that are not UTF-8, and the name of the reading for the warning."""
    escaped = data.decode(errors="surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", escaped))
    valid_letters = len(re.findall("[^\x00-\x7f\udc80-\udcff]", escaped))
    if valid_letters > _LETTERS_PER_STRAY_BYTE * stray:
        repaired = re.sub("[\udc80-\udcff]", lambda m: _cp1252(ord(m[0]) - _SURROGATE_OFFSET), escaped)
        return repaired, "UTF-8 with stray cp1252 letters"
    runs = re.findall(rb"[\x80-\xff]+", data)
    in_long_runs = sum(len(run) for run in runs if len(run) > _LONGEST_ACCENT_RUN)
    if in_long_runs < _LONG_RUN_SHARE * sum(map(len, runs)):
        try:
            return data.decode("cp1252"), "cp1252"
        except UnicodeDecodeError:
            pass
    from charset_normalizer import from_bytes

    telling = b"\n".join(line for line in data.splitlines() if not line.isascii())
    sample = telling[: telling.rfind(b"\n", 0, _SAMPLE_BYTES)] if len(telling) > _SAMPLE_BYTES else telling
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    encoding = best.encoding if best else "utf-8"
    return _decoded(name, data, encoding), encoding


def _cp1252(byte: int) -> str:
    return bytes([byte]).decode("cp1252", errors="replace")
