"""gzip, xz, bzip2 and zstd. They are told by their first bytes, and read as streams."""

import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any

import pyarrow as pa

CHUNK_BYTES = 2**20
# What the decompressors raise on damaged data.
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, pa.ArrowException)
_LONGEST_MARK = 10


class _XzStreams(io.RawIOBase):
    """All streams of an xz file. `lzma.open` stops in silence at padding, or at a later stream that is damaged."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._stream = lzma.LZMADecompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while (packed := self._next_input()) is not None:
            if plain := self._stream.decompress(packed, len(buffer)):
                buffer[: len(plain)] = plain
                return len(plain)
        return 0

    def _next_input(self) -> bytes | None:
        """What to give the decompressor next; None after the last stream."""
        if self._stream.eof:
            return self._start_of_next_stream()
        if not self._stream.needs_input:
            return b""
        if packed := self._file.read(CHUNK_BYTES):
            return packed
        raise EOFError("the compressed data is cut off")

    def _start_of_next_stream(self) -> bytes | None:
        packed = self._stream.unused_data
        while not packed.lstrip(b"\0"):
            packed = self._file.read(CHUNK_BYTES)
            if not packed:
                return None
        self._stream = lzma.LZMADecompressor()
        return packed.lstrip(b"\0")


@dataclass(frozen=True)
class Codec:
    """A compression: the pattern of its first bytes, its files' endings, and what turns it into a plain stream."""

    mark: bytes
    suffixes: tuple[str, ...]
    opened: Callable[[IO[bytes]], Any]


_CODECS = (
    Codec(rb"\x1f\x8b", (".gz",), lambda file: gzip.GzipFile(fileobj=file)),
    Codec(rb"\xfd7zXZ\0", (".xz",), lambda file: io.BufferedReader(_XzStreams(file))),
    Codec(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", (".bz2",), lambda file: pa.CompressedInputStream(file, "bz2")),
    # pzstd begins with a frame that is to be skipped.
    Codec(
        rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18", (".zst", ".zstd"), lambda file: pa.CompressedInputStream(file, "zstd")
    ),
)
COMPRESSED_SUFFIXES = tuple(suffix for codec in _CODECS for suffix in codec.suffixes)


def codec_of(data: bytes) -> Codec | None:
    return next((codec for codec in _CODECS if re.match(codec.mark, data)), None)


def without_compressed_suffix(name: str) -> str:
    """`log.csv.xz` as `log.csv`."""
    if name.lower().endswith(COMPRESSED_SUFFIXES):
        return name.rpartition(".")[0]
    return name


class PlainBytes:
    """The content of a file, decompressed if need be. Going back in a compressed file starts it again."""

    def __init__(self, open_file: Callable[[], IO[bytes]]) -> None:
        self._open_file = open_file
        self._start()

    @property
    def is_compressed(self) -> bool:
        return self._stream is not self._file

    @property
    def packed_position(self) -> int:
        """How many bytes of the file itself have been used."""
        return self._file.tell()

    def read(self, size: int) -> bytes:
        """The next `size` bytes; fewer only at the end."""
        data = bytes(self._stream.read(size))
        self._position += len(data)
        return data

    def seek(self, position: int) -> None:
        if not self.is_compressed:
            self._position = self._file.seek(position)
        elif position < self._position:
            self.close()
            self._start()
        while self._position < position:
            if not self.read(min(position - self._position, CHUNK_BYTES)):
                break

    def close(self) -> None:
        self._stream.close()
        self._file.close()

    def _start(self) -> None:
        self._file = self._open_file()
        codec = codec_of(self._file.read(_LONGEST_MARK))
        self._position = self._file.seek(0)
        self._stream = codec.opened(self._file) if codec else self._file
