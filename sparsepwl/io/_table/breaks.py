"""Line breaks inside quoted cells."""

import re

from .._source import Data

#: A line that leaves a quote open, and a row whose quoted cells all close.
_OPEN = re.compile(rb'(?m)^(?![ \t]*(?:[#%!]|//))[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"')
_ROW = re.compile(
    rb'(?:[^"\n]++|(?<![^,;|\s])"(?:[^"]|""){0,4096}+"(?![^,;|\s]))*+(?=\n|\Z)',
)
_ENDS_IN_NUMBER = re.compile(rb"(?:[,;|\t] ?|\n)[-+]?\d[\d.,eE+-]*\r?\n")


def unbroken(data: Data) -> tuple[Data, list[str]]:
    """The text with each row on one line, and warnings. Blank lines keep the later numbering."""
    if data.find(b'"') < 0:
        return data, []
    parts, notes, done, at = [], list[str](), 0, 0
    while opened := _OPEN.search(data, at):
        at = opened.end()
        if row := _ROW.match(data, opened.start()):
            if not notes and _ENDS_IN_NUMBER.search(row[0]):
                line = data[: row.start()].count(b"\n") + 1
                notes.append(f"line {line}: a quote joins lines that may be rows into one cell")
            joined, breaks = re.subn(rb"\r*\n", b" ", row[0].rstrip(b"\r"))
            parts += [data[done : row.start()], joined, b"\n" * breaks]
            done = at = row.end()
    return b"".join([*parts, data[done:]]) if parts else data, notes
