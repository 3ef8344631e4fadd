"""Bytes in any usual encoding to UTF-8."""

import codecs
import re
from dataclasses import dataclass

import numpy as np

from pmsd_assets.errors import InputError, logger

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]
# A reading that is no codec: the bytes that are not UTF-8 are taken for cp1252.
_MIXED = "UTF-8 with stray cp1252 letters"
# The bytes that stand for no letter in cp1252.
_NOT_IN_CP1252 = b"\x81\x8d\x8f\x90\x9d"
# The code page is guessed from this much of the lines that are not ASCII.
_SAMPLE_BYTES = 2**20
# UTF-16 without a mark is told by the zeros in its first bytes.
_HEAD_BYTES = 400
# Text is UTF-8 with slips if it has more than this many valid non-ASCII letters for each stray byte.
_LETTERS_PER_STRAY_BYTE = 2
# Western text has accents one or two at a time; other scripts come in whole words.
# Text is western if less than this share of its non-ASCII bytes lie in runs of three or more.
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


def to_utf8(name: str, data: bytes, declared: str | None) -> bytes:
    """UTF-8 without a byte-order mark. A guessed code page is reported as a warning.

    Args:
        name: The file's name, for messages.
        data: Its bytes.
        declared: The encoding that the study or the file names. A byte-order mark overrides it.

    Returns:
        The same text in UTF-8.

    Raises:
        InputError: The bytes are not text in the marked, declared or guessed encoding.
    """
    encoding = stated_encoding(data, declared)
    data = data.removeprefix(codecs.BOM_UTF8)
    if not encoding:
        if _first_stray_byte(data) is None:
            return data
        clues = EncodingClues()
        clues.add(data)
        encoding = clues.encoding()
        clues.warn_of_guess(name, encoding)
    return recoded(name, data, encoding)


def stated_encoding(data: bytes, declared: str | None) -> str | None:
    """The encoding that a file's first bytes or the study name; None if the file's letters must tell."""
    if data.startswith(codecs.BOM_UTF8):
        # Other programs may have added to such a file.
        return None
    return _marked_encoding(data) or declared or _unmarked_wide_encoding(data)


def recoded(name: str, data: bytes, encoding: str, lines_before: int = 0) -> bytes:
    """From a stated or guessed encoding to UTF-8. `lines_before` are those of the file above these bytes."""
    if encoding in ("utf-8", _MIXED) and data.isascii():
        return data
    if encoding == _MIXED:
        return re.sub("[\udc80-\udcff]", _as_cp1252, data.decode(errors="surrogateescape")).encode()
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        line = lines_before + data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        remedy = "Set log.encoding to the file's encoding, or save it as UTF-8."
        raise InputError(f"{name}, line {line}", f"is not text in {encoding}", remedy) from None


def spelled(text: str, encoding: str) -> bytes:
    """The bytes by which a text stands in the middle of a file with this encoding."""
    codec = "utf-8" if encoding == _MIXED else encoding
    return text.encode(codec, errors="replace").removeprefix(codecs.BOM_UTF8)


@dataclass
class EncodingClues:
    """What a file's letters say of its encoding. They add up, so a file in pieces gets the guess of the whole."""

    first_stray_line: int | None = None
    stray_bytes: int = 0
    utf8_letters: int = 0
    non_ascii_bytes: int = 0
    bytes_in_long_runs: int = 0
    fits_cp1252: bool = True
    sample: bytes = b""

    def add(self, data: bytes, lines_before: int = 0) -> None:
        """Take in the file's next whole lines."""
        if data.isascii():
            return
        if self.first_stray_line is None and (position := _first_stray_byte(data)) is not None:
            self.first_stray_line = lines_before + data.count(b"\n", 0, position) + 1
        is_high = np.frombuffer(data, "uint8") > ord("\x7f")
        non_ascii_bytes = int(np.count_nonzero(is_high))
        valid_characters = len(data.decode(errors="ignore"))
        self.stray_bytes += len(data.decode(errors="surrogateescape")) - valid_characters
        self.utf8_letters += valid_characters - (len(data) - non_ascii_bytes)
        self.non_ascii_bytes += non_ascii_bytes
        self.bytes_in_long_runs += _in_runs_of_three(is_high)
        self.fits_cp1252 &= not any(byte in data for byte in _NOT_IN_CP1252)
        if len(self.sample) <= _SAMPLE_BYTES:
            self.sample += b"".join(line + b"\n" for line in data.splitlines() if not line.isascii())

    def encoding(self) -> str:
        """The likeliest reading, for `recoded`."""
        if not self.stray_bytes:
            return "utf-8"
        if self.utf8_letters > _LETTERS_PER_STRAY_BYTE * self.stray_bytes:
            return _MIXED
        if self.fits_cp1252 and self.bytes_in_long_runs < _LONG_RUN_SHARE * self.non_ascii_bytes:
            return "cp1252"
        from charset_normalizer import from_bytes

        whole_lines = self.sample[: self.sample.rfind(b"\n", 0, _SAMPLE_BYTES)]
        best = from_bytes(whole_lines, cp_isolation=_CODE_PAGES).best()
        return best.encoding if best else "utf-8"

    def warn_of_guess(self, name: str, encoding: str) -> None:
        if encoding != "utf-8":
            place = f"{name}, line {self.first_stray_line}"
            logger.warning(f"{place}: not UTF-8, so read as {encoding}. Set log.encoding to be sure.")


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
        high_bytes = head[offset::2]
        low_bytes = head[1 - offset :: 2]
        mostly_latin = high_bytes.count(0) > len(head) / 3
        if mostly_latin and not low_bytes.count(0):
            return encoding
    return None


def _first_stray_byte(data: bytes) -> int | None:
    """The position of the first byte that is not UTF-8."""
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        return error.start
    return None


def _in_runs_of_three(flags: np.ndarray) -> int:
    """How many of the set flags lie in a run of three or more."""
    begins_three = flags[:-2] & flags[1:-1] & flags[2:]
    triples = np.count_nonzero(begins_three)
    runs = triples - np.count_nonzero(begins_three[:-1] & begins_three[1:])
    # A run of five flags has three triples, and every run has two fewer than its length.
    return int(triples + 2 * runs)


def _as_cp1252(escaped: re.Match[str]) -> str:
    return bytes([ord(escaped[0]) - _SURROGATE_OFFSET]).decode("cp1252", errors="replace")
