"""Formats that hold no table that we read. They are recognised only to say what they are, and what to do."""

import re
import zipfile
from dataclasses import dataclass
from typing import NoReturn

from pmsd_assets.errors import InputError


@dataclass(frozen=True)
class Foreign:
    """What a file is, in words that follow "is", and how to get a log out of it."""

    kind: str
    remedy: str


_EXPORT = "Export the data from its source as CSV, .xlsx or JSON."
_SAVE = "Open it in its program, and export the table as CSV."
_UNPACK = "Unpack it first. PMSD opens zip, tar, gzip, xz, bzip2 and zstd."
_NOT_A_LOG = "Give PMSD the event log or the ticket export of the process."
BINARY_DATA = Foreign("binary data in an unknown format", f"{_EXPORT} If it is text after all, set log.encoding.")
_WORD = Foreign("a Word document", _EXPORT)
_POWERPOINT = Foreign("a PowerPoint presentation", _EXPORT)
_IMAGE = Foreign("an image", _EXPORT)


def _by_pandas(kind: str, reader: str) -> Foreign:
    return Foreign(kind, f"Convert it, as with pandas.{reader}(FILE).to_csv('log.csv', index=False).")


# A mark of plain letters goes on to a byte that no header has, or is too long to begin one by chance.
_BY_FIRST_BYTES = {
    rb"\s*%PDF-\d": Foreign("a PDF document", _EXPORT),
    rb"\{\\rtf\d": Foreign("an RTF document", _EXPORT),
    rb"(MIME-Version: 1\.0|From: <Saved by )": Foreign("an e-mail or a web archive (MHTML)", _SAVE),
    rb"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*[^\0]?\0\0|RIFF....WEBP|BM....\0{4}|\0...ftyp(hei|avif)": _IMAGE,
    rb"7z\xbc\xaf\x27\x1c": Foreign("a 7z archive", _UNPACK),
    rb"Rar!\x1a\x07": Foreign("a RAR archive", _UNPACK),
    rb"\x04\x22\x4d\x18|\x02\x21\x4c\x18": Foreign("compressed with lz4", _UNPACK),
    rb"\xff\x06\0\0sNaPpY|\x82SNAPPY\0": Foreign("compressed with Snappy", _UNPACK),
    rb"LZIP\x01|\x5d\0\0.[\0-\x04].{8}\0": Foreign("compressed with lzip or LZMA", _UNPACK),
    rb"\x1f\x9d": Foreign("compressed with Unix compress", _UNPACK),
    rb"\x1f\x8b|\xfd7zXZ\0|BZh[1-9]1AY&SY|\x28\xb5\x2f\xfd": Foreign("compressed twice", "Decompress it once."),
    rb"-----BEGIN PGP MESSAGE|age-encryption\.org/|Salted__": Foreign("encrypted", "Decrypt it first."),
    rb"\0\x01\0\0Standard (Jet|ACE) DB": Foreign("an Access database", _SAVE),
    rb".{8}DUCK.\0{7}": Foreign("a DuckDB database", "Export the table: COPY events TO 'log.parquet'."),
    rb"PGDMP\x01|(--\s+)*-- (PostgreSQL database|MySQL|MariaDB) dump|PRAGMA foreign_keys=OFF;": Foreign(
        "a dump of a database", "Restore it, and export the table as CSV."
    ),
    rb"Obj\x01": Foreign("an Avro file", "Convert it to Parquet, CSV or JSON Lines."),
    rb"\x89HDF\r\n": _by_pandas("an HDF5 file", "read_hdf"),
    rb"\x93NUMPY": Foreign("a NumPy array", "Save the table as CSV or Parquet."),
    rb"\x80[\x02-\x05][\x95c(\]}]": Foreign(
        "a Python pickle", "Loading one can run any code. Save the table with to_parquet or to_csv where it was made."
    ),
    rb"X\n\0\0\0[\x02\x03]|A\n[23]\n\d+\n\d+\n": Foreign(
        "an RDS file of R", "Convert it in R: write.csv(readRDS(FILE), 'log.csv', row.names = FALSE)."
    ),
    rb"RD[ABX][23]\n[ABX]\n": Foreign("an RData file of R", "Load it in R, and save the table with write.csv."),
    rb"<stata_dta>|[n-s][\x01\x02]\x01\0": _by_pandas("a Stata file", "read_stata"),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": _by_pandas("a SAS file", "read_sas"),
    rb"\$FL[23]@\(#\)": _by_pandas("an SPSS file", "read_spss"),
    rb"version https://git-lfs\.github\.com/spec/": Foreign(
        "a Git LFS pointer", "Fetch the file that it stands for with `git lfs pull`."
    ),
    rb"(\.\./)*(\.git)?/annex/objects/": Foreign(
        "a git-annex pointer", "Fetch the file that it stands for with `git annex get`."
    ),
}
_BY_ZIP_MEMBER = {
    "word/document.xml": _WORD,
    "ppt/presentation.xml": _POWERPOINT,
    "visio/document.xml": Foreign("a Visio drawing", _NOT_A_LOG),
    "Index/Document.iwa": Foreign("a document of Apple Numbers, Pages or Keynote", _SAVE),
    "Report/Layout": Foreign("a Power BI report", _SAVE),
}
_BY_OLE_STREAM = {
    "EncryptedPackage": Foreign("an Office file with a password", "Save it again without one."),
    "WordDocument": _WORD,
    "PowerPoint Document": _POWERPOINT,
    "__substg1.0_": Foreign("an Outlook message", "Save its attachment, and give PMSD that."),
}
_BY_XML_ROOT = {
    "rss": Foreign("an RSS feed, such as Jira's XML export", "In Jira, choose Export and then CSV."),
    "WorkflowLog": Foreign("an MXML log", "Convert it to XES with ProM or Disco."),
    "definitions": Foreign("a process model in BPMN or WSDL", _NOT_A_LOG),
    "pnml": Foreign("a Petri net in PNML", _NOT_A_LOG),
    "QvdTableHeader": Foreign("a QVD file of Qlik", _SAVE),
    "svg": _IMAGE,
}
_OPEN_DOCUMENT_OF_NO_TABLE = rb"application/vnd\.oasis\.opendocument\.(text|presentation|graphics)"
# No mark lies further into a file.
_MARK_BYTES = 256
# Those that text has no use for. Exports do have stray nulls, and escapes belong to some encodings.
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
# Random bytes have 9% control characters, of 24 kinds. Text may use a few kinds to separate its fields.
_BINARY_SHARE = 0.02
_MOST_SEPARATORS = 4


def refuse(name: str, foreign: Foreign | None) -> NoReturn:
    foreign = foreign or BINARY_DATA
    raise InputError(name, f"is {foreign.kind}, which PMSD does not read", foreign.remedy)


def by_first_bytes(data: bytes) -> Foreign | None:
    head = data[:_MARK_BYTES]
    return next((foreign for mark, foreign in _BY_FIRST_BYTES.items() if re.match(mark, head, re.DOTALL)), None)


def by_xml_root(root: str | None) -> Foreign:
    other = Foreign(f"XML that begins with <{root}> and is no XES", "Export the log as XES, CSV or JSON.")
    return _BY_XML_ROOT.get(root or "", other)


def is_binary(text: str) -> bool:
    """Whether the start of a file, decoded, has more control characters than any table."""
    controls = _CONTROL_CHARACTER.findall(text)
    characters = len(text) - text.count("\0")
    return len(set(controls)) > _MOST_SEPARATORS and len(controls) > _BINARY_SHARE * characters


def refuse_zipped_document(name: str, archive: zipfile.ZipFile) -> None:
    """Raise if the archive is a document of an office program, and no workbook."""
    members = archive.namelist()
    for member, foreign in _BY_ZIP_MEMBER.items():
        if member in members:
            refuse(name, foreign)
    if "mimetype" in members and re.match(_OPEN_DOCUMENT_OF_NO_TABLE, archive.read("mimetype")):
        refuse(name, Foreign("an OpenDocument text, drawing or presentation", _EXPORT))


def refuse_ole_document(name: str, data: bytes) -> None:
    """Raise if a file that began like an old Excel workbook, and is none, has the parts of something else."""
    for stream, foreign in _BY_OLE_STREAM.items():
        if stream.encode("utf-16-le") in data:
            refuse(name, foreign)
