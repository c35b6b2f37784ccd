"""Tells a file's format from its content, and hands it to that reader."""

import re
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..core.errors import InputError
from ._archive import Members, roles, tar_members, zip_members
from ._boeing import is_boeing, read_boeing
from ._contents import Contents
from ._hints import Hints
from ._json import is_json, read_json
from ._lp import is_lp, read_lp
from ._market import is_market, read_market
from ._matlab import is_matlab, read_matlab
from ._mps import is_mps, read_mps
from ._numpy import read_npy, read_npz
from ._qplib import is_qplib, read_qplib
from ._source import Data, decompressed, is_compressed, within
from ._table import read_table
from ._table.breaks import unbroken
from ._table.survey import find_frame
from ._text import as_text
from ._variable import Variable
from ._workbook import is_workbook, read_workbook

_HEAD = 1 << 16
_TEXTS = (
    (is_market, read_market),
    (is_mps, read_mps),
    (is_qplib, read_qplib),
    (is_boeing, read_boeing),
    (is_json, read_json),
    (is_lp, read_lp),
)
#: Files that people try, by how they begin, and what to do instead.
_REFUSED = {
    rb"\x80[\x02-\x05]": "this is a Python pickle, which is never loaded; save it as .npz",
    rb"\xd0\xcf\x11\xe0": "this is an .xls or encrypted workbook, or a document; save it as CSV",
    rb"PAR1[\0-\x1f]": "this is Parquet; convert it with pandas's read_parquet and to_csv",
    rb"ARROW1\0|FEA1\0": "this is Feather; convert it with pandas's read_feather and to_csv",
    rb"SQLite format 3\0": "this is an SQLite database; export the table as CSV",
    rb"RD[XA][23]\n|X\n\0\0\0": "this is R's own format; save it with write.csv or writeMM",
    rb"<stata_dta>": "this is Stata's format; save it with export delimited",
    rb"\x28\xb5\x2f\xfd": "this is compressed by Zstandard; unpack it with unzstd",
    rb"7z\xbc\xaf|Rar!\x1a": "this is a 7z or RAR archive; unpack it first",
    rb"[gb]\d+( \d+)+\s+# problem": "this is AMPL's .nl format; write the model as MPS instead",
    rb"(?>\s|#.*)*+(?:(?:set|param)\s[^;]*;(?>\s|#.*)*+)*+var\s+\w[^;]*;(?s:.*)m(ax|in)imize\s": (
        "this is an AMPL or MathProg model; convert it with glpsol --check -m FILE --wlp OUT.lp"
    ),
    rb"(?>\s|#.*)*+VER\s+\d\s+(?s:.*)OBJSENSE": "this is CBF; write the model as MPS instead",
    rb"(?is)(?>\s|/\*.*?\*/|//[^\n]*)*+m(ax|in)[a-z]*\s*:[^;]*;[^<>=]*[<>=][^;]*;"
    rb"|\s*/\* Objective function \*/": (
        "this is lp_solve's LP format; convert it with lp_solve -S1 -parse FILE -wfmps OUT.mps"
    ),
    rb"# Created by Octave": "this is Octave's text format; save it with save -v7",
    rb"(?i)\s*<(!doctype|html|\?xml)": "this is a web page or XML; the download may have failed",
    rb"version https://git-lfs": "this is a Git LFS pointer; run git lfs pull",
    rb"(?i)\s*%%Matrix": "the Matrix Market banner is truncated or damaged",
    rb"(?i)NAME {2}": "this MPS file is truncated, or has no ROWS",
}


def parse(data: Data, picked: str | None, hints: Hints, nested: bool = False) -> Contents:
    check = partial(screen, hints=hints)
    data = decompressed(data, check)
    head = data[:_HEAD]
    if not head:
        raise InputError("the file is empty")
    if is_workbook(data):
        return read_workbook(data, hints, picked)
    if _is_archive(head):
        zipped = head[257:262] != b"ustar"
        members = zip_members(data, check) if zipped else tar_members(data)
        if members and zipped and all(name.endswith(".npy") for name in members):
            arrays = {name.removesuffix(".npy"): read() for name, read in members.items()}
            return replace(read_npz(arrays), picked=picked)
        if nested:
            raise InputError("an archive inside an archive is not read")
        return _bundle(members, picked, hints)
    read, data = _recognized(data)
    return replace(read(data) if read else read_table(data, hints, picked), picked=picked)


def screen(start: bytes, hints: Hints) -> None:
    """Refuse a long stream by its start, if no more of it could help."""
    if is_compressed(start) or _is_archive(start):
        return
    read, text = _recognized(start)
    listed = read is read_market and re.search(rb"(?im)^.*Market.*\scoordinate", text[:1024])
    if listed or read in (read_mps, read_lp, read_qplib, read_boeing):
        # Their lines name or number the unknowns; in a Boeing file only the first ones do.
        sample = text[: 1 << 18] if read is read_boeing else text[-(1 << 18) :]
        if len(zlib.compress(sample)) < len(sample) / 100:
            raise InputError(f"byte {len(start):,}: the text does nothing but repeat itself")
    elif read is None:
        if not re.search(rb"\d|[iI]nf", text):
            raise InputError(f"there are no numbers in its first {len(start):,} bytes")
        if text[:].count(b"\n") > 1000:
            find_frame(unbroken(text[: text.rfind(b"\n")])[0], hints)


def _is_archive(head: bytes) -> bool:
    return head.startswith((b"PK\3\4", b"PK\5\6")) or head[257:262] == b"ustar"


def _recognized(data: Data) -> tuple[Callable[[Data], Contents] | None, Data]:
    """The format's reader, or None for a table; and the data, decoded if it is text."""
    head = data[:_HEAD]
    if head.startswith(b"\x93NUMPY"):
        return read_npy, data
    if is_matlab(head):
        return read_matlab, data
    refusal = next((cause for start, cause in _REFUSED.items() if re.match(start, head)), None)
    if refusal and (not head[:2].isascii() or re.search(rb"[\0-\x08\x0e-\x19]", head[:4096])):
        raise InputError(f"byte 0: {refusal}")
    data = as_text(data)
    read = next((read for fits, read in _TEXTS if fits(data[:_HEAD])), None)
    if refusal and not read:
        raise InputError(f"line 1: {refusal}")
    return read, data


def _bundle(members: Members, picked: str | None, hints: Hints) -> Contents:
    """An archive's matrix, with the vectors that lie beside it."""
    parts, names = {}, roles(members, picked)
    for role, name in names.items():
        with within(name):
            parts[role] = parse(members[name](), None, hints, nested=True)
    main, others = parts.pop(""), [] if picked else sorted(members.keys() - names.values())
    main = replace(main, skipped=[*main.skipped, *others])
    if not parts:
        return main
    own = main.variables
    variables = {"A": own[""]} if "" in own else dict(own)
    for role, part in parts.items():
        vector = Variable.of(replace(part, name=role).vector(role, several=True))
        variables[role] = replace(vector, labels=part.labels[role])
    return replace(main, variables=variables)
