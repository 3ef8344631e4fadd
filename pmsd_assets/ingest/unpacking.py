"""The bytes of a drop, out of its compression and its archive, within the size limits."""

import bz2
import io
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from copy import copy
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pmsd_assets.config import limits
from pmsd_assets.errors import InputError, listed
from pmsd_assets.ingest.formats.compression import CHUNK_BYTES, COMPRESSED_SUFFIXES, DAMAGE, PlainBytes, codec_of
from pmsd_assets.ingest.formats.foreign import refuse_zipped_document
from pmsd_assets.ingest.formats.known_formats import DOUBTFUL_SUFFIXES, LOG_SUFFIXES

_ARCHIVE_SUFFIXES = (".zip", ".tar", ".tgz")
# The endings by which a file in a folder or an archive is read.
SUFFIXES = (*LOG_SUFFIXES, *COMPRESSED_SUFFIXES, *_ARCHIVE_SUFFIXES)
# A zip archive with one of these members is a workbook.
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"}
# The mark of a tar archive follows the name and the properties of its first member.
_TAR_MARKS = (b"ustar\0", b"ustar  \0")
_TAR_MARK_POSITION = 257
_TOO_LARGE = "Save it as CSV or Parquet, which `pmsd run` reads at any size; or split it into files in one folder."
# zipfile unpacks all that it reads of an LZMA member at once, which may be 7,000 times as much.
_ZIP_CHUNK_BYTES = 2**12

# For each file in an archive, by its name, what gives its bytes.
Members = dict[str, Callable[[], bytes]]


@dataclass
class _Allowance:
    """Holds all that comes out of one drop to the limits. `given` counts the bytes of the logs so far."""

    name: str
    packed: int
    given: int = 0

    def check(self, more: int) -> None:
        if self.given + more > limits.MAX_DECOMPRESSED_BYTES:
            cause = f"decompresses to more than the limit of {limits.MAX_DECOMPRESSED_BYTES >> 30} GiB"
            raise InputError(self.name, cause, _TOO_LARGE)
        check_ratio(self.name, self.packed, self.given + more)


def check_ratio(name: str, packed: int, unpacked: int) -> None:
    if unpacked > max(limits.RATIO_FLOOR_BYTES, packed * limits.MAX_COMPRESSION_RATIO):
        cause = f"decompresses to more than the limit of {limits.MAX_COMPRESSION_RATIO} times its size"
        raise InputError(name, cause, "If it is a real log, decompress it first.")


def is_clutter(name: str) -> bool:
    return name.startswith((".", "~$", "_"))


def read_contents(name: str, path: Path) -> Iterator[tuple[str, bytes]]:
    """The name and the decompressed bytes of a file, or of each log in a zip or tar archive."""
    try:
        size = path.stat().st_size
        if size > limits.MAX_FILE_BYTES:
            cause = f"is larger than the limit of {limits.MAX_FILE_BYTES >> 30} GiB"
            raise InputError(name, cause, _TOO_LARGE)
        yield from _unpacked(name, path.read_bytes(), _Allowance(name, size))
    except (*DAMAGE, zipfile.BadZipFile, tarfile.TarError, NotImplementedError, RuntimeError) as error:
        raise InputError(name, f"cannot be read ({error})", "Copy or export the file again.") from None


def _unpacked(name: str, data: bytes, allowance: _Allowance) -> Iterator[tuple[str, bytes]]:
    data = _decompressed(data, allowance)
    members = _members(name, data, allowance)
    if members is None:
        yield name, data
        return
    logs = _logs_among(name, sorted(members))
    # Each of many compressed logs may be small. So all are measured before the first is read.
    compressed = filter(_is_compressed, logs)
    allowance.check(sum(_measured(members[member](), allowance) for member in compressed))
    for member in logs:
        content = _decompressed(members[member](), allowance)
        if _members(f"{name}/{member}", content, allowance) is not None:
            raise InputError(name, f"holds another archive, {member!r}", "Unpack the outer one first.")
        allowance.given += len(content)
        yield f"{name}/{member}", content


def _is_compressed(name: str) -> bool:
    return name.lower().endswith(COMPRESSED_SUFFIXES)


def _decompressed(data: bytes, allowance: _Allowance) -> bytes:
    """What grows large, or faster than a real log, is measured to its end before any more of it is kept."""
    if not codec_of(data):
        return data
    plain = io.BytesIO()
    is_measured = False
    for chunk, packed in _chunks(data, allowance):
        plain.write(chunk)
        harmless = min(limits.RATIO_FLOOR_BYTES, limits.REAL_COMPRESSION_RATIO * packed)
        if plain.tell() > harmless and not is_measured:
            _measured(data, allowance)
            is_measured = True
    return plain.getvalue()


def _measured(data: bytes, allowance: _Allowance) -> int:
    """The size of the data once it is decompressed. It is held to the limits, and none of it is kept."""
    return sum(len(chunk) for chunk, _ in _chunks(data, allowance))


def _chunks(data: bytes, allowance: _Allowance) -> Iterator[tuple[bytes, int]]:
    """The decompressed data within the limits. Each chunk comes with the number of packed bytes used so far."""
    size = 0
    with closing(PlainBytes(partial(io.BytesIO, data))) as stream:
        while chunk := stream.read(CHUNK_BYTES):
            size += len(chunk)
            allowance.check(size)
            check_ratio(allowance.name, stream.packed_position, size)
            yield chunk, stream.packed_position


def _members(name: str, data: bytes, allowance: _Allowance) -> Members | None:
    """None if the data is no archive."""
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip_members(name, data, allowance)
    if data.startswith(_TAR_MARKS, _TAR_MARK_POSITION):
        return _tar_members(data, allowance)
    return None


def _zip_members(name: str, data: bytes, allowance: _Allowance) -> Members | None:
    archive = zipfile.ZipFile(io.BytesIO(data))
    allowance.check(sum(member.file_size for member in archive.infolist()))
    files = [member for member in archive.infolist() if not member.is_dir()]
    is_workbook = bool(_WORKBOOK_PARTS.intersection(archive.namelist()))
    for member in files:
        if is_workbook or member.filename == "mimetype":
            _check_stated_size(archive, member)
    refuse_zipped_document(name, archive)
    if is_workbook:
        return None

    def content(member: zipfile.ZipInfo) -> bytes:
        _check_stated_size(archive, member)
        return archive.read(member)

    return {member.filename: partial(content, member) for member in files}


def _check_stated_size(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """The limits were held against the size that the archive states. Its readers would unpack more than that."""
    entry = copy(member)
    entry.file_size = limits.MAX_DECOMPRESSED_BYTES
    is_bzip2 = member.compress_type == zipfile.ZIP_BZIP2
    if is_bzip2:
        # A few bytes of it can hold gigabytes, which zipfile would unpack at once. So it is asked for the bare bytes.
        entry.compress_type = zipfile.ZIP_STORED
        del entry.CRC
    size = 0
    with archive.open(entry) as file:
        stream = bz2.BZ2File(file) if is_bzip2 else file
        while chunk := stream.read(_ZIP_CHUNK_BYTES):
            size += len(chunk)
            if size > member.file_size:
                raise zipfile.BadZipFile(f"{member.filename!r} is larger than the archive says")


def _tar_members(data: bytes, allowance: _Allowance) -> Members:
    archive = tarfile.TarFile(fileobj=io.BytesIO(data), errors="replace")
    files = [member for member in archive if member.isfile()]
    # tarfile takes a header that is cut off or damaged for the end. The true end is a block of zeros.
    if not data.startswith(bytes(tarfile.BLOCKSIZE), archive.offset):
        raise EOFError("the archive is cut off or damaged")
    allowance.check(sum(member.size for member in files))

    def content(member: tarfile.TarInfo) -> bytes:
        file = archive.extractfile(member)
        assert file
        return file.read()

    return {member.name.removeprefix("./"): partial(content, member) for member in files}


def _logs_among(name: str, members: list[str]) -> list[str]:
    members = [member for member in members if not is_clutter(Path(member).name)]
    logs = [member for member in members if member.lower().endswith(SUFFIXES)]
    # Notes often travel with an export.
    if not all(member.lower().endswith((".txt", *DOUBTFUL_SUFFIXES)) for member in logs):
        logs = [member for member in logs if not member.lower().endswith(".txt")]
    if not logs:
        others = f", only {listed(members)}" if members else ""
        raise InputError(name, f"the archive holds no log file{others}", f"Put in one of: {' '.join(SUFFIXES)}.")
    return logs
