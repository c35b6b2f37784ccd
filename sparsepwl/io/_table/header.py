"""Titles and the header: the lines above a table's numbers."""

import re
from itertools import pairwise, takewhile

from ...core.errors import InputError
from .._hints import remedy
from .._text import quoted, to_number
from .cells import Row, are_numbered, is_code, is_count, is_date, is_text, is_word
from .frame import GLANCE, Frame

#: A word before a fraction is a value with a remark rather than a title.
_ANNOTATED = re.compile(r"\S+ [-+]?\d+[.,]\d+\S*")
_YEAR = re.compile(r"(19|20)\d\d(\.0)?|2100|(19|20)\d\d[01]\d([0-3]\d)?")


def below_headings(rows: list[Row], texts: dict[int, str], separator: str) -> Frame:
    """Pass over the lines of words. The last of them may name the columns."""
    filled = (cells for _, cells in reversed(rows) if not all(map(is_word, cells[:GLANCE])))
    model = next(filled, [""])
    if len(model) == 1:  # an empty row above the header is no missing value
        spacers = [a for a, b in pairwise(rows) if a[1] == [""] and _is_heading(b[1], model)]
        rows = [row for row in rows if row not in spacers]
    start = next((k for k, (_, cells) in enumerate(rows) if not _is_heading(cells, model)), None)
    if start is None:
        place = f"line {rows[0][0]}: {quoted(texts[rows[0][0]])}" if rows else "line 1"
        raise InputError(f"{place} starts no known format, and no table of numbers follows")
    frame = Frame(separator, rows[start:], texts, max(len(cells) for _, cells in rows[start:]))
    if not start:
        return frame
    line, last = rows[start - 1]
    if _ANNOTATED.fullmatch(" ".join(last[:3])[:200]) and len(last) < 3:
        raise InputError(f"line {line}: {quoted(texts[line])} is no number, and no heading")
    if _is_labelled(model):
        _check_short_rows(frame, rows[:start])
    if len(last) == 1 or not _lacks_values(last):
        frame.names, frame.header_line = last, line
    _account_for(frame, rows[:start], model)
    return frame


def _is_labelled(cells: list[str]) -> bool:
    return len(cells) > 1 and (is_text(cells[0]) or is_code(cells[0]))


def _account_for(frame: Frame, headings: list[Row], model: list[str]) -> None:
    """Titles and one header are expected. Any other line that is passed over may be a row."""
    numeric = [k for k, cell in enumerate(model[:GLANCE]) if to_number(cell) is not None]
    lost, under_header, lone = [], False, -1
    labelled = _is_labelled(model)
    for line, cells in headings:
        if frame.width == 1 and line - 1 not in dict(headings):
            under_header = False  # above one column, only a gap tells a title from a header
        filled = frame.width == 1 or any(cells[1:])
        values = [to_number(cell) for k, cell in enumerate(cells[:GLANCE]) if k in numeric]
        has_values = len(cells) > len(model) and bool(values) and None not in values
        # R heads one labelled column with a single name, which looks like a title.
        under_name = labelled and frame.width == 2 and lone == line - 1
        if under_name or (filled and has_values) or (under_header and (filled or labelled)):
            lost.append(line)
        lone = line if len(cells) == 1 else -1
        short = frame.separator != " " and len(cells) == frame.width - 1
        under_header |= filled and (len(cells) == frame.width or short)
    if lost:
        more = f", and so are {len(lost) - 1} more" * (len(lost) > 1)
        text = quoted(frame.texts[lost[0]])
        frame.notes.append(f"line {lost[0]}: {text} is taken for a heading, not for a row{more}")
        frame.several_headers = True


def doubt_coded_header(frame: Frame) -> None:
    """Names such as 3M may be a row of numbers with units, unless a corner sets them apart."""
    names = frame.names[frame.columns.start : frame.columns.stop][:GLANCE]
    cornered = frame.labels and (len(names) > 1 or not frame.name(frame.labels[0]))
    if names and not cornered and all(is_code(name) and not is_word(name) for name in names):
        text = quoted(frame.texts[frame.header_line])
        frame.notes.append(
            f"line {frame.header_line}: {text} is taken for a header; "
            "if it is one, say --header (header=True in Python)"
        )


def doubt_second_header(frame: Frame) -> None:
    """A header of several levels repeats its upper names, and has no label beside the lower."""
    if not frame.names or len(frame.rows) < 2 or frame.header_doubt:
        return
    names = frame.names[frame.columns.start : frame.columns.stop][:1000]
    labels = frame.cells(frame.labels[0]) if frame.labels else [""] * 2
    merged = any(names[:1]) and not all(names)  # as a spreadsheet saves cells that span columns
    if len(set(names)) < len(names) or merged or (not labels[0] and all(labels[1:])):
        line = frame.rows[0][0]
        frame.header_doubt = (
            f"line {line}: {quoted(frame.texts[line])} is read as numbers, but may be a second "
            "header; remove it if so, or else say --no-header (header=False in Python)"
        )
        frame.several_headers = True


def _is_heading(cells: list[str], model: list[str]) -> bool:
    """Whether the row has words where the model row has its numbers."""
    if len(cells) != len(model):  # a title may have numbers in it
        return any(map(is_word, cells[:GLANCE])) or (len(cells) == 1 and is_date(cells[0]))
    pairs = list(zip(cells[:GLANCE], model, strict=False))
    above = pairs[_is_labelled(model) :]
    filled = [cell for cell, below in above if cell and cell != "#" and not is_text(below)]
    if len(cells) > 1 and filled and all(is_code(cell) or is_text(cell) for cell in filled):
        return any(is_word(cell) or is_code(cell) for cell, _ in pairs)
    return all(map(is_word, filled)) and any(is_word(cell) for cell, _ in pairs)


def _lacks_values(cells: list[str]) -> bool:
    """Whether the line is a label with nothing after it but numbers and empty cells."""
    rest = filter(None, cells[1:GLANCE])
    return any(cells[:1]) and all(to_number(cell) is not None for cell in rest)


def _check_short_rows(frame: Frame, headings: list[Row]) -> None:
    """Above labelled rows, a row whose values are missing looks like a title."""
    short = list(takewhile(lambda row: _lacks_values(row[1]), reversed(headings)))
    if not short:
        return
    line, cells = short[-1]
    above = headings[-len(short) - 1][1] if len(short) < len(headings) else []
    under_header = len(above) >= frame.width and any(above[1:])
    if (under_header and cells[1:]) or sum(any(cells[1:]) for _, cells in short) > 1:
        raise InputError(f"line {line}: a value is missing after {quoted(cells[0])}")
    if under_header or cells[1:]:
        text = quoted(frame.texts[line])
        frame.notes.append(f"line {line}: {text} is taken for a title, not for a short row")


def take_numeric_header(frame: Frame, header: bool | None) -> None:
    """Move the first row to the names if it is a header of numbers, such as pandas's 0,1,2."""
    (line, first), below = frame.rows[0], frame.rows[1:]
    if (
        header
        and frame.names
        and not all(is_count(cell) or is_word(cell) for cell in first if cell)
    ):
        return  # the header is the line of words, though its names have blanks in them
    if below and len(first) == frame.width - 1 and are_numbered(first):
        if frame.separator == " " and frame.texts[line][0] == " " != frame.texts[below[0][0]][0]:
            header, first = True, ["", *first]  # as pandas prints a table
    elif below and len(first) == frame.width and not header:
        in_quotes = _is_quoted(first, frame.texts[line], frame.texts[below[0][0]])
        header = in_quotes or _is_header(first, below, frame.separator)
        if not header and not first[0] and first[1:] and all(cells[0] for _, cells in below):
            cause = "its first value is missing, or it is a header"
            raise InputError(f"line {line}: {cause}; {remedy('header')}")
        if header is None:
            cause = f"{quoted(frame.texts[line])} is read as numbers, but may be a header"
            frame.header_doubt = f"line {line}: {cause}; {remedy('header')}"
    if header:
        if not below:
            raise InputError(f"line {line}: no numbers follow the header")
        frame.names, frame.header_line, frame.rows = first, line, below


def _is_quoted(first: list[str], text: str, next_text: str) -> bool:
    """R puts names and labels in quotes, and never the numbers below them."""
    if text.count('"') != 2 * len(first) or not is_count("".join(first)[:15]):
        return False
    return '"' not in (re.sub(r'^"[^"]*"', "", next_text) if len(first) > 1 else next_text)


def _may_be_names(cells: list[str], columns: list[tuple[str, ...]], labelled: bool) -> bool:
    """Whether a first row's numbers are of another kind than those below: years, or a scale."""
    values = [v for cell in cells if (v := to_number(cell.replace(",", "."))) is not None]
    if len(set(values)) < len(cells):
        return False
    steps = [b - a for a, b in pairwise(values)]
    below = [cell.lstrip("-") for column in columns for cell in column]
    if all(map(_YEAR.fullmatch, cells)):
        alike = all(is_count(cell) and len(cell) == len(cells[0]) for cell in below)
        return labelled or not alike or (bool(steps) and max(map(abs, steps)) <= 10)
    if not labelled:
        return False
    if len(steps) > 1 and len({round(step, 9) for step in steps}) == 1:
        return True
    fractions = sum(not is_count(cell) for cell in below)
    ordered = values in (sorted(values), sorted(values, reverse=True))
    return all(map(is_count, cells)) and ordered and fractions > max(1, len(below) / 2)


def _is_header(first: list[str], below: list[Row], separator: str) -> bool | None:
    """None where it could be either."""
    corner = len(list(takewhile(lambda cell: not cell or is_word(cell), first[:-1][:GLANCE])))
    names, labels = first[corner : corner + 1000], [cells[0] for _, cells in below]
    counted = names[0] == "0" and are_numbered(names)
    columns = list(zip(*(cells[corner:GLANCE] for _, cells in below), strict=False))
    fractional = [column for column in columns if not any(is_count(c.lstrip("-")) for c in column)]
    whole = all(map(is_count, names))
    rising = whole and all(int(a) < int(b) for a, b in pairwise(names))
    distinct = rising and len(fractional) == len(columns)
    if not first[0]:  # an empty corner, above labels
        telling = counted or distinct or is_text(labels[0]) or are_numbered(labels)
        telling |= is_code(labels[0]) or not any(re.fullmatch(r"[-+\d.,eE]+", n) for n in names)
        telling |= names == labels
        return all(labels) and all(names) and telling
    if corner and whole and not any(is_word(label) or is_code(label) for label in labels):
        return (rising and (counted or len(names) > 1)) or None  # a name, above dates or numbers
    if not counted:
        doubtful = (distinct and len(names) > 1) or _may_be_names(names, columns, corner > 0)
        return None if doubtful else False
    # A writer that gives 2.0 or all 17 digits in a column would not have written 0 above them.
    exact = any(re.search(r"[.,]0$|\d{15}", cell) for column in fractional for cell in column)
    telling = exact or (distinct and len(names) > 2)
    square = len(below) + 1 == len(names)
    return True if telling and len(names) > 1 and separator != " " and not square else None
