"""Which of a table's columns label its rows, which hold remarks, and which hold numbers."""

import re
from itertools import islice

from ...core.errors import InputError
from .._hints import Hints, remedy
from .._text import quoted, to_number
from . import entries
from .cells import are_numbered, is_code, is_count, is_date, is_text, is_word
from .frame import GLANCE, Frame

#: What pandas and R call a column that had no name when they read it.
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.1")
#: Headings of a column that numbers the rows. The second kind may also say where a row belongs.
_INDEX_NAMES = ("#", "date", "id", "idx", "index", "level_0")
_PLACE_NAMES = ("i", "no", "node", "row")
#: Headings of labels that may also be data, such as the trend in a regression.
_TIME_NAMES = ("day", "week", "month", "year", "time", "timestamp")
#: So many columns are searched for empty edges and for text.
_SEARCHED = 1000


def complete_short_header(frame: Frame, hints: Hints) -> None:
    """R names every column but that of the labels. A title can look the same."""
    if len(frame.names) != frame.width - 1 or not all(frame.names or [""]) or hints.index is False:
        return
    labels = frame.cells(0)
    if not (hints.index or _holds_text(labels) or _holds_codes(labels) or _first_is_quoted(frame)):
        if not _are_distinct_counts(labels):
            return
        rising = len(labels) > 1 and labels == sorted(labels, key=int)
        fractional = all(not is_count(cell.lstrip("-")) for cell in frame.cells(1))
        if not (rising or fractional):
            return
        if not hints.header and not _is_plainly_a_header(frame):
            frame.notes.append(f"the first column is read, but may be labels; {remedy('index')}")
            return
    frame.names = ["", *frame.names]


def _is_plainly_a_header(frame: Frame) -> bool:
    text = frame.texts[frame.header_line]
    if all(re.fullmatch(r"[VX]\d+", name) for name in frame.names):
        return True
    if frame.separator == " ":  # printed, with the labels at the margin
        return text[:2] == "  " and all(frame.texts[line][0] != " " for line, _ in frame.rows)
    return len(frame.names) > 1 and frame.separator + " " not in text


def find_columns(frame: Frame, hints: Hints) -> None:
    names, edge = frame.names, range(frame.width)

    def used(k: int) -> bool:
        return any(frame.cells(k)) or (len(names) == frame.width and bool(names[k]))

    first = next(filter(used, edge[:_SEARCHED]), 0)
    stop = next(filter(used, edge[:-_SEARCHED:-1]), frame.width - 1) + 1
    frame.names = names[: frame.width] if len(names) >= stop and not any(names[stop:]) else []
    start = first
    while start < min(stop - 1, GLANCE) and _labels_rows(frame, start, start > first, hints):
        start += 1
    frame.labels, frame.columns = range(first, start), range(start, stop)
    if frame.names:
        model = frame.rows[0][1]
        suspects = (k for k in frame.columns if k >= len(model) or to_number(model[k]) is None)
        frame.remarks = [k for k in islice(suspects, _SEARCHED) if _holds_text(frame.cells(k))]


def check_first_column(frame: Frame) -> None:
    """Labels such as 0-9 look like mistyped numbers, so only the user can tell."""
    cells = frame.cells(0)
    spellings = (each for cell in cells for each in (cell or "0", re.sub("[.,]", "", cell)))
    if len(cells) > 1 and all(to_number(each) is None for each in spellings):
        cause = f"{quoted(cells[0])} is not a number, but may label its row"
        raise InputError(f"line {frame.rows[0][0]}: {cause}; {remedy('index')}")


def _labels_rows(frame: Frame, column: int, after_labels: bool, hints: Hints) -> bool:
    cells, name = frame.cells(column), frame.name(column)
    if _holds_text(cells):
        return not after_labels or bool(frame.names) or is_date(cells[0])
    if hints.index is not None and not (hints.index and after_labels):
        return hints.index
    if not after_labels and _holds_codes(cells):
        endings = {cell.lstrip("0123456789") for cell in cells}
        if not frame.names or (len(endings) == 1 and not _UNNAMED.fullmatch(name)):
            cause = f"{quoted(cells[0])} and the cells below it are taken for labels"
            frame.notes.append(f"{cause}; {remedy('index')}")
        return True
    if not frame.names:
        return not column and _first_is_quoted(frame)
    if _UNNAMED.fullmatch(name):
        return any(frame.names[column + 1 :])
    following = frame.names[column + 1 : frame.width]
    if is_word(name) and following[:1] == ["0"] and are_numbered(following):
        return True  # pandas's name for its index, before its numbers for the columns
    if not after_labels and name.lower() in _TIME_NAMES and _are_distinct_counts(cells):
        frame.notes.append(f"column {name!r} is read, but may be labels; {remedy('index')}")
    if after_labels or name.lower() not in (*_INDEX_NAMES, *_PLACE_NAMES):
        return False
    if entries.order([name, *following]) or (hints.layout == "entries" and len(following) == 2):
        return False
    numbers = [cell for cell in cells if not is_word(cell)]
    if not _are_distinct_counts(numbers):
        return False
    if name.lower() in _PLACE_NAMES and numbers != sorted(numbers, key=int):
        frame.notes.append(f"the rows are taken in the file's order, not in that of {name!r}")
    return True


def _holds_text(cells: list[str]) -> bool:
    """Whether a column has text and no numbers. A label such as NA or None may be among it."""
    if not any(map(is_text, cells)):
        return False
    return not any(re.search(r"(?i)\d|^[-+]?inf", cell) for cell in cells if not is_text(cell))


def _holds_codes(cells: list[str]) -> bool:
    return all(is_code(cell) or is_text(cell) for cell in cells)


def _are_distinct_counts(cells: list[str]) -> bool:
    return all(map(is_count, cells)) and len(set(cells)) == len(cells)


def _first_is_quoted(frame: Frame) -> bool:
    """Whether the rows start as R writes its labels, in quotes that no other cell has."""
    return all(re.fullmatch(r'\s*"\d+"[^"]+', frame.texts[line]) for line, _ in frame.rows)
