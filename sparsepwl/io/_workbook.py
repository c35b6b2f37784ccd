"""Excel's .xlsx workbooks. A sheet becomes CSV, so that it is read by the rules for tables."""

import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ..core.errors import InputError
from ._contents import Contents
from ._hints import Hints
from ._limits import check_progress, check_size, check_unpacked
from ._source import Data, damaged, stream
from ._table import read_table

#: The filled cells of a sheet, by row and then by column, both from 1.
Cells = dict[int, dict[int, Any]]


def is_workbook(data: Data) -> bool:
    if data[:4] != b"PK\3\4":
        return False
    with damaged("zip archive"):
        return "xl/workbook.xml" in zipfile.ZipFile(stream(data)).namelist()


def read_workbook(data: Data, hints: Hints, picked: str | None) -> Contents:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(
            'reading .xlsx needs openpyxl: pip install "sparsepwl[xlsx]", or save the sheet as CSV'
        ) from None
    with damaged("workbook"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        members = zipfile.ZipFile(stream(data)).infolist()
        check_unpacked(sum(item.file_size for item in members), len(data))
        book = load_workbook(stream(data), read_only=True, data_only=True, keep_links=False)
        sheet, column = _choose(book.worksheets, picked)
        cells, blank = Cells(), set()
        for cell in _stored(sheet):
            if cell.value is None and cell.data_type == "n":
                blank.add(cell.coordinate)
            elif cell.value is not None and str(cell.value).strip():
                cells.setdefault(cell.row, {})[cell.column] = cell.value
        if blank:  # a formula that was never calculated looks like an empty cell
            formulas = load_workbook(stream(data), read_only=True, keep_links=False)
            for cell in _stored(formulas[sheet.title]):
                if cell.data_type == "f" and cell.coordinate in blank:
                    raise InputError(
                        f"cell {cell.coordinate}: its formula has no saved value; "
                        "open the workbook in a spreadsheet and save it"
                    )
    if not cells:
        raise InputError(f"sheet {sheet.title!r} is empty")
    separator = ";" if hints.decimal == "," else ","
    text = _as_csv(cells, separator, len(data))
    return replace(read_table(text, hints, column, separator), picked=column)


def _stored(sheet: Any) -> Iterator[Any]:
    """The cells that the file has, whatever size it claims for the sheet."""
    sheet.reset_dimensions()
    useful = size = 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        useful, size = useful + bool(row), size + len(row)
        check_progress(line, useful)
        if line % 256 == 0:
            check_size(f"row {line}", (line,), 16 * size)  # Python's objects, not bare numbers
        yield from (cell for cell in row if hasattr(cell, "row"))


def _choose(sheets: list[Any], picked: str | None) -> tuple[Any, str | None]:
    """The sheet and the column that SHEET, SHEET:COLUMN or, in the only sheet, COLUMN names."""
    name, _, column = (picked or "").partition(":")
    for sheet in sheets:
        if sheet.title == name:
            return sheet, column or None
    filled = [s for s in sheets if any(cell.value is not None for cell in _stored(s))] or sheets[:1]
    if len(filled) == 1 and picked is None:
        return filled[0], None
    if len(filled) == 1 and not column:
        return filled[0], picked
    cause = f"it has no sheet {name!r}" if picked else "which sheet is meant is unclear"
    listed = ", ".join(sheet.title for sheet in filled[:12])
    raise InputError(f"{cause}; it holds {listed}: pick one as FILE:SHEET")


def _as_csv(cells: Cells, separator: str, packed: int) -> bytes:
    """Each line has the number of its row."""
    columns = range(min(map(min, cells.values())), max(map(max, cells.values())) + 1)
    first, last = min(cells), max(cells)
    size = (last - first + 1) * len(columns)
    check_size("its sheet", (last - first + 1, len(columns)), size)
    check_unpacked(8 * size, packed)
    empty = separator * (len(columns) - 1) or '""'
    lines, length = [""] * (first - 1), 0
    for line in range(first, last + 1):
        row = cells.get(line)
        texts = (_as_text(row.get(k, ""), separator) for k in columns) if row else [empty]
        lines.append(separator.join(texts))
        length += len(lines[-1])
        if length > 1 << 30:  # one long string may be shared by any number of cells
            check_unpacked(length, packed)
    return "\n".join([*lines, ""]).encode(errors="replace")


def _as_text(value: Any, separator: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", "," if separator == ";" else ".")
    text = " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if separator in text or '"' in text else text
