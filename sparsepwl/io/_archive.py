"""Tar and zip archives. Members are read into memory; their names never become paths."""

import tarfile
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import PurePosixPath

from ..core.errors import InputError
from ._limits import check_unpacked
from ._source import Data, Screen, damaged, drained, stream

Members = dict[str, Callable[[], Data]]

_NOTES = (".txt", ".md", ".html", ".pdf", ".png")


def tar_members(data: Data) -> Members:
    with damaged("tar archive"):
        archive = tarfile.TarFile(fileobj=stream(data))
        files = [item for item in archive if item.isreg() and not item.issparse()]
        if data[archive.offset : archive.offset + 512] != bytes(512):
            raise EOFError(f"it breaks off at byte {archive.offset:,}")
    return {item.name: partial(_cut, data, item.offset_data, item.size) for item in files}


def zip_members(data: Data, screen: Screen) -> Members:
    with damaged("zip archive"):
        archive = zipfile.ZipFile(stream(data))
        files = [item for item in archive.infolist() if not item.is_dir()]
    if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        raise InputError("this is an .ods or .xlsb spreadsheet, or a document; save it as CSV")
    check_unpacked(sum(item.file_size for item in files), len(data))

    def read(item: zipfile.ZipInfo) -> Data:
        with damaged("zip archive"), archive.open(item) as file:
            return drained(file, len(data), screen)

    return {item.filename: partial(read, item) for item in files}


def roles(members: Members, picked: str | None) -> dict[str, str]:
    """Which member is the matrix, NAME.mtx, and which are beside it, such as NAME_b.mtx."""
    paths = {name: PurePosixPath(name) for name in members}
    stems = {n: p.name.partition(".")[0] for n, p in paths.items() if not p.name.startswith(".")}
    if picked is None:
        files = [name for name in stems if paths[name].suffix.lower() not in _NOTES] or list(stems)
        known = {stems[name] for name in files}
        main = [name for name in files if stems[name] == paths[name].parent.name] or [
            name for name in files if known.isdisjoint(_beginnings(stems[name]))
        ]
    else:
        main = [name for name in stems if picked in (name, paths[name].name, stems[name])]
    if len(main) != 1:
        if not stems:
            raise InputError("the archive holds no files")
        listed = ", ".join(paths[name].name for name in list(stems)[:12])
        raise InputError(f"the archive holds {listed}: pick one as FILE:NAME")
    start = f"{stems[main[0]]}_"
    found = {stem.removeprefix(start): n for n, stem in stems.items() if stem.startswith(start)}
    known_roles = ["b", "q", "lb", "ub", "weights"]
    if found.keys() >= {"b", "c", "lo", "hi"}:  # one of the collection's linear programs
        known_roles += ["c", "lo", "hi", "z0"]
    return {"": main[0]} | {role: found[role] for role in known_roles if role in found}


def _beginnings(stem: str) -> list[str]:
    """What the stem is a companion of: A and A_b, for A_b_2."""
    return [stem[:k] for k, character in enumerate(stem[:255]) if character == "_"]


def _cut(data: Data, start: int, size: int) -> Data:
    return data[start : start + size]
