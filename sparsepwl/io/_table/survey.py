"""Looks at a table's first lines, and finds its separator, header and labels."""

import re
from collections.abc import Iterator

from ...core.errors import InputError
from .._hints import Hints
from .._limits import check_progress
from .._source import Data
from .._text import Line, blocks
from .cells import COMMENT, find_separator, is_empty, split, unbracketed
from .frame import Frame
from .header import below_headings, doubt_coded_header, doubt_second_header, take_numeric_header
from .labels import complete_short_header, find_columns

_LINES, _BYTES = 500, 1 << 18
#: MATLAB and Octave display a common factor above the numbers, and a wide matrix in parts.
_FACTOR = re.compile(r"\s*(1(?:\.0*)?e[-+]\d{1,3}|10+|0\.0*10*)\s*\*\s*")
_PART = re.compile(r"\s*Columns? \d+(?: (?:through|and) \d+)?:?\s*")
#: How MATLAB and SciPy display an entry of a sparse matrix.
_ENTRY = re.compile(r"\s*\(\d+, ?\d+\)\s+-?\d")


def find_frame(data: Data, hints: Hints, separator: str = "") -> Frame:
    lines = list(_first_lines(data))
    for line, _ in [each for each in lines if _PART.fullmatch(each[1][:100])][1:]:
        raise InputError(f"line {line}: the columns are displayed in parts; use MATLAB's save")
    for line, _ in [each for each in lines[:5] if _ENTRY.match(each[1])]:
        raise InputError(
            f"line {line}: this only displays a sparse matrix; save it as .mat or .mtx"
        )
    factors = [each for each in lines if _FACTOR.fullmatch(each[1][:100])][:1]
    lines = [each for each in lines if each not in factors]
    if not lines:
        raise InputError("line 1: there are no numbers in it")
    if separator:
        doubt = ""
    elif declared := re.fullmatch(r'(?i)"?sep=(.)"?', lines[0][1]):
        separator, doubt, lines = declared[1], "", lines[1:]
    else:
        separator, doubt = find_separator(lines, hints.decimal)
    rows = [(line, split(text, separator, line)) for line, text in lines]
    frame = below_headings(rows, dict(lines), separator)
    complete_short_header(frame, hints)
    if len(frame.names) != frame.width and hints.header is not False:
        take_numeric_header(frame, hints.header)
    find_columns(frame, hints)
    if not hints.header:
        doubt_coded_header(frame)
    if hints.header is not False:
        doubt_second_header(frame)
    for line, text in factors:
        if line > frame.rows[0][0]:
            raise InputError(f"line {line}: a common factor stands among the numbers")
        frame.factor = float(text.replace("*", ""))
    frame.comma_doubt = "" if frame.labels else doubt
    return frame


def _first_lines(data: Data) -> Iterator[Line]:
    count = size = 0
    for first, block in blocks(data):
        check_progress(first, 0)
        for line, text in enumerate(block.split("\n"), first):
            if text and not COMMENT.match(text) and not is_empty(text := unbracketed(text)):
                yield line, text
                count, size = count + 1, size + len(text)
                if (
                    count == _LINES
                    or (size > _BYTES and count > 5)
                    or size > 50 * _BYTES > len(text)
                ):
                    return
