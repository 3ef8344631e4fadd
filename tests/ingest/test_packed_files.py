"""Compressions and archives give what the plain file gives, and other formats are named."""

import bz2
import gzip
import io
import lzma
import pickle
import random
import struct
import tarfile
import tracemalloc
import zipfile
from functools import partial

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmsd_assets.config import limits
from pmsd_assets.config.log import LogSettings
from pmsd_assets.config.study_files import study_of_log
from pmsd_assets.errors import InputError
from pmsd_assets.ingest import pieces
from pmsd_assets.ingest.formats.compression import PlainBytes
from pmsd_assets.ingest.reading import read_raw_log
from pmsd_assets.ingest.values import decimal_mark

CASES = [f"c{number}" for number in range(300)]
FRAME = pd.DataFrame({"case": CASES, "activity": "Check", "timestamp": "2024-01-13 09:00"})
CSV = FRAME.to_csv(index=False).encode()
COMPRESSIONS = {
    "gz": gzip.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "bz2": bz2.compress,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}
each_compression = pytest.mark.parametrize("ending", COMPRESSIONS)


@pytest.fixture
def read(tmp_path):
    def read(data, name="log.csv", **settings):
        (tmp_path / name).write_bytes(data)
        return read_raw_log(LogSettings(path=str(tmp_path / name), **settings))

    return read


def zipped(members, compression=zipfile.ZIP_STORED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


@each_compression
def test_a_compression_goes_around_any_format_whatever_the_name(read, ending):
    compress = COMPRESSIONS[ending]
    for data in (CSV, FRAME.to_json(orient="records").encode(), FRAME.to_parquet(), zipped({"a.csv": CSV})):
        assert read(compress(data), "export")["case"].tolist() == CASES


@each_compression
def test_a_compressed_file_is_found_in_folders_and_archives(tmp_path, ending):
    packed = COMPRESSIONS[ending](CSV)
    (tmp_path / f"a.csv.{ending}").write_bytes(packed)
    (tmp_path / "b.zip").write_bytes(zipped({f"in.csv.{ending}": packed}))
    (tmp_path / f"c.tar.{ending}").write_bytes(COMPRESSIONS[ending](tarred({"./in.csv": CSV, "._in.csv": b"\1"})))
    rows = read_raw_log(LogSettings(path=str(tmp_path)))["source_file"].value_counts().to_dict()
    assert rows == {f"a.csv.{ending}": 300, f"b.zip/in.csv.{ending}": 300, f"c.tar.{ending}/in.csv": 300}
    assert study_of_log(tmp_path / f"a.csv.{ending}").name == "a"
    assert decimal_mark(f"a.json.{ending}", None) == "."


@each_compression
def test_a_damaged_file_is_never_read_in_part(read, ending):
    first = COMPRESSIONS[ending](CSV[:2000])
    second = COMPRESSIONS[ending](CSV[2000:])
    assert read(first + second)["case"].tolist() == CASES
    for damaged in (first + second[:-12], first + b"?" + second[1:]):
        with pytest.raises(InputError, match=r"log\.csv: cannot be read"):
            read(damaged)


def test_padding_between_the_streams_of_xz_is_skipped(read):
    assert read(lzma.compress(CSV[:2000]) + bytes(8) + lzma.compress(CSV[2000:]))["case"].tolist() == CASES


def test_a_tar_archive_that_ends_after_a_member_is_refused(read):
    archive = tarred({"a.csv": CSV[:512], "b.csv": CSV})
    with pytest.raises(InputError, match="cut off"):
        read(archive[:1024], "log.tar")


@each_compression
def test_the_limits_hold_for_each_compression(read, monkeypatch, ending):
    monkeypatch.setattr(limits, "RATIO_FLOOR_BYTES", 2**16)
    with pytest.raises(InputError, match="400 times its size"):
        read(COMPRESSIONS[ending](b"\n" * 2**20))
    monkeypatch.setattr(limits, "MAX_DECOMPRESSED_BYTES", len(CSV) * 3 // 2)
    packed = COMPRESSIONS[ending](CSV)
    with pytest.raises(InputError, match="decompresses to more than the limit"):
        read(zipped({f"a.csv.{ending}": packed, f"b.csv.{ending}": packed}), "log.zip")


MIB = 2**20
BLANK_MIB = 48
# Its size lets a file expand to 40 MiB before the ratio of the whole is reached.
INCOMPRESSIBLE = random.Random(0).randbytes(MIB // 10)


def expanding(ending, first=b""):
    compress = COMPRESSIONS[ending]
    return compress(first + INCOMPRESSIBLE) + compress(bytes(4 * MIB)) * (2 * BLANK_MIB // 4)


def tar_header(size):
    member = tarfile.TarInfo("log.csv")
    member.size = size
    return member.tobuf()


def understated(name, compression):
    """A zip archive that states 100 bytes for its one member."""
    archive = bytearray(zipped({name: bytes(BLANK_MIB * MIB)}, compression))
    size_in_directory = archive.rindex(b"PK\x01\x02") + 24
    struct.pack_into("<I", archive, size_in_directory, 100)
    return bytes(archive)


EXPANDING = {
    **{f"log.csv.{ending}": partial(expanding, ending) for ending in COMPRESSIONS},
    "log.tar.gz": lambda: expanding("gz", tar_header(2 * BLANK_MIB * MIB)),
    "many.tar": lambda: tarred(dict.fromkeys((f"{n}.csv.bz2" for n in range(40)), bz2.compress(b"a,b\n" * (MIB // 5)))),
    "log.zip": lambda: zipped({"log.csv": bytes(BLANK_MIB * MIB)}, zipfile.ZIP_DEFLATED),
    "understated.zip": lambda: understated("log.csv", zipfile.ZIP_DEFLATED),
    "understated_bzip2.zip": lambda: understated("log.csv", zipfile.ZIP_BZIP2),
    "understated.xlsx": lambda: understated("xl/workbook.xml", zipfile.ZIP_DEFLATED),
}


@pytest.mark.parametrize("name", EXPANDING)
def test_a_file_that_expands_absurdly_is_refused_in_little_memory(read, monkeypatch, name):
    monkeypatch.setattr(limits, "RATIO_FLOOR_BYTES", MIB)
    data = EXPANDING[name]()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=rf"^{name}: .*(400 times its size|larger than the archive says)"):
            read(data, name)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 12 * MIB


def test_a_far_value_in_a_sheet_is_refused_and_a_far_format_is_not(read):
    book = openpyxl.Workbook()
    for row in (["case", "activity", "timestamp"], ["c1", "Check", "2024-01-13"]):
        book.active.append(row)
    far = book.active["XFD1048576"]
    far.number_format = "0.00"
    assert read(saved(book.save), "log.xlsx")["case"].tolist() == ["c1"]
    far.value = "stray"
    with pytest.raises(InputError, match=r"^log\.xlsx: .* column XFD and row 1,048,576.*Delete the stray cells"):
        read(saved(book.save), "log.xlsx")


@each_compression
def test_a_real_log_beyond_the_floor_is_read(read, monkeypatch, ending):
    monkeypatch.setattr(limits, "RATIO_FLOOR_BYTES", 100)
    assert read(COMPRESSIONS[ending](CSV))["case"].tolist() == CASES


@pytest.mark.parametrize("compression", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_each_compression_of_zip_is_read(read, compression):
    assert read(zipped({"a.csv": CSV}, compression), "log.zip")["case"].tolist() == CASES


@each_compression
def test_a_large_compressed_file_is_read_in_pieces_in_any_order(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 2000)
    path = tmp_path / f"log.csv.{ending}"
    path.write_bytes(COMPRESSIONS[ending](CSV))
    log = LogSettings(path=str(path))
    backwards = [pieces.read_piece("log", path, piece, log, "") for piece in pieces.pieces_of("log", path, log)[::-1]]
    assert len(backwards) > 2
    assert pd.concat(backwards[::-1])["case"].tolist() == CASES


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.sampled_from(list(COMPRESSIONS)), st.lists(st.tuples(st.integers(0, 9000), st.integers(1, 9000)), max_size=4))
def test_any_stretch_of_a_compressed_file_is_that_of_the_plain_one(ending, stretches):
    file = PlainBytes(lambda: io.BytesIO(COMPRESSIONS[ending](CSV)))
    for start, size in stretches:
        file.seek(start)
        assert file.read(size) == CSV[start : start + size]


def arrow_stream(buffer):
    table = pa.Table.from_pandas(FRAME)
    with pa.ipc.new_stream(buffer, table.schema) as stream:
        stream.write(table)


@pytest.mark.parametrize("write", [FRAME.to_feather, FRAME.to_orc, arrow_stream], ids=["feather", "orc", "stream"])
def test_the_formats_of_arrow_are_read(read, write):
    assert read(saved(write))["case"].tolist() == CASES
    with pytest.raises(InputError, match=r"not a readable (Arrow|ORC) file"):
        read(saved(write)[:-100])


NOISE = random.Random(1).randbytes(3000)
FOREIGN = {
    "a PDF document": b"%PDF-1.7\n" + NOISE,
    "a Word document": zipped({"word/document.xml": "<a/>", "word/embeddings/chart.xlsx": "x"}),
    "a PowerPoint presentation": zipped({"ppt/presentation.xml": "<a/>"}),
    "a document of Apple Numbers": zipped({"Index/Document.iwa": NOISE}),
    "an OpenDocument text": zipped(
        {"mimetype": "application/vnd.oasis.opendocument.text", "META-INF/manifest.xml": ""}
    ),
    "an Office file with a password": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + "EncryptedPackage".encode("utf-16-le"),
    "a 7z archive": b"7z\xbc\xaf\x27\x1c" + NOISE,
    "compressed with lz4": pa.compress(CSV, "lz4", asbytes=True),
    "compressed with lzip or LZMA": lzma.compress(CSV, lzma.FORMAT_ALONE, preset=0),
    "compressed twice": gzip.compress(bz2.compress(CSV)),
    "a Python pickle": pickle.dumps(FRAME),
    "a Stata file": saved(FRAME[["activity"]].to_stata),
    "a Stata file,": saved(lambda buffer: FRAME[["activity"]].to_stata(buffer, version=118)),
    "an RDS file": gzip.compress(b"X\n\0\0\0\3\0\4\3\1"),
    "an RData file": COMPRESSIONS["xz"](b"RDX3\nX\n\0\0\0\3"),
    "an image": b"\x89PNG\r\n\x1a\n" + NOISE,
    "a Git LFS pointer": b"version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n",
    "an RSS feed": b'<!--\nRSS generated by JIRA\n-->\n<rss version="0.92">\n<channel><item/></channel></rss>',
    "XML that begins with <tickets>": "<tickets><ticket id='1'/></tickets>".encode("utf-16"),
    "XML that begins with <plist>": b'<?xml version="1.0"?><!DOCTYPE plist SYSTEM "a.dtd"><plist><dict/></plist>',
    "binary data": NOISE,
}


@pytest.mark.parametrize("kind", FOREIGN)
def test_a_format_that_is_not_read_is_named(read, caplog, kind):
    with pytest.raises(InputError, match=rf"^log\.csv: is {kind}.* PMSD does not read\. \w"):
        read(FOREIGN[kind])
    assert not caplog.text


@pytest.mark.parametrize("first", ["ORC", "BZh9", "BM", "<id>", "ARROW1", "X", "ustar", "名前"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text_that_begins_like_another_format_is_read(read, first, encoding):
    text = f"{first},case,activity,timestamp\n" + "</b> Заявка ĀāĂăĄąĆć,1,a,2024-01-13\n" * 20
    assert read(text.encode(encoding))[first].count() == 20


def test_control_characters_may_separate_fields(read):
    assert read(CSV.replace(b",", b"\x01"), delimiter="\x01")["case"].tolist() == CASES
