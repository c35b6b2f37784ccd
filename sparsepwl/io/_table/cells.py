"""From a table's lines to its cells: the separator, and what kind of thing a cell holds."""

import csv
import re

from ...core.errors import InputError
from .._hints import remedy
from .._text import Line, number, quoted, to_number

Row = tuple[int, list[str]]

#: A comment, but not a spreadsheet's error such as #N/A or ####.
COMMENT = re.compile(r"\s*(%|//|!|#(?!N/A|NV\b|[A-Z/0]+[!?]|#+\s*$))")
_MISSING = re.compile(r"(?i)<?n/?a>?|n\.a\.|null|none|nil|missing|true|false|[-–—?.]+|#.*")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,]\d{3})+")
_PAIR = re.compile(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?|[-+]?(?i:inf|infinity)")
_TIME = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M|Z|[-+]\d\d:?\d\d)?"
_DAY = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d\d(?:\d\d)?"
_DAY += r"|\d\d?\.? [A-Z][a-z]{2}\.? \d{4}"
_DATE = re.compile(
    rf"(?<![\w.])(?:(?:{_DAY})(?:[ T]{_TIME})?|{_TIME}|\d{{4}}(?:-\d\d|-?[QW]\d\d?))\b"
)
#: So much of a line shows its punctuation.
_GLANCE = 2000


def unbracketed(text: str) -> str:
    bare = text.strip()
    return bare.strip("[], ") if bare[:1] == "[" or bare[-1:] == "]" else text


def is_empty(text: str) -> bool:
    """Whether the line has no cell with anything in it. `""` alone is a missing value."""
    return not text.strip(' \t,;|"\xa0\f') and text.strip() != '""'


def find_separator(lines: list[Line], decimal: str | None) -> tuple[str, str]:
    """What parts the cells (" " for any blanks), and a reason to doubt it."""
    # Titles have punctuation of their own, so only lines without words have a say.
    whole = [
        (line, _DATE.sub("0", re.sub(r'"[^"]*"', "0", text[:_GLANCE]))) for line, text in lines
    ]
    bare = [(line, text.strip()) for line, text in whole]
    numeric = [(k, t) for k, t in bare if not re.search(r"[^\W\d_]{2}", _without_inf(t))]
    text = "\n".join(text for _, text in numeric)
    if not numeric or (numeric[-1] != bare[-1] and not re.search(r"\d", text)):
        # Every row has words in it. Punctuation that only some rows have belongs to those.
        numeric, text = bare[-1:], bare[-1][1]
        others = [other for _, other in bare[-4:-1] if re.search(r"\d,|,\d", other)]
        for mark in ";|":
            text = text if all(mark in other for other in others) else text.replace(mark, "")
    if ";" in text:
        return ";", ""
    if "\t" in text and not re.search(r",\t|\t,", text):
        return (" " if _tabs_only_align(whole, text) else "\t"), ""
    if not re.search(r"[ ,]", text) and all(t.count("\t") == 1 for _, t in whole):
        return "\t", ""  # two columns, and one of them is empty
    if "|" in text:
        return "|", ""
    if "," not in text or decimal == ",":
        return " ", ""
    if decimal == ".":
        return ",", ""
    if re.search(r"\d +[-+\d]", text) and not re.search(r", |\.", text):
        return " ", ""
    pairs = [(line, text) for line, text in numeric if re.search(r"\d", text)]
    if not all(_PAIR.fullmatch(text) for _, text in pairs):
        return ",", ""
    with_comma = [(line, text) for line, text in pairs if "," in text]
    if len(with_comma) < len(pairs) or re.search(r"(?m),0\d|^-0,", text):
        return " ", ""
    above = [text for line, text in bare if pairs and line < pairs[0][0]]
    if not pairs or (above and re.fullmatch(r"[^,]*,[^ ,][^,]*", above[-1])):
        return ",", ""
    line, text = with_comma[0]
    cause = f"{quoted(text)} is two numbers or has a decimal comma"
    return ",", f"line {line}: {cause}; {remedy('decimal')}"


def _tabs_only_align(lines: list[Line], numbers: str) -> bool:
    """Two tabs together enclose an empty cell if some line has as many tabs, all of them apart."""
    if re.search(r"\d +[-+\d]", numbers):
        return True
    counts = {text.count("\t") for _, text in lines if "\t\t" in text.strip()}
    apart = {text.count("\t") for _, text in lines if "\t\t" not in text.strip()}
    return not counts <= apart


def _without_inf(text: str) -> str:
    return re.sub(r"(?i)inf(inity)?", "0", text)


def split(text: str, separator: str, line: int) -> list[str]:
    if separator == " ":
        text = text.replace("\t", " ").strip()
    if '"' not in text:
        cells = text.split(separator)
    else:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except (csv.Error, ValueError, TypeError) as error:
            raise InputError(f"line {line}: {error}") from None
    if separator == " " and '""' not in text:
        cells = list(filter(None, cells))
    return list(map(str.strip, cells)) or [""]


def is_word(cell: str) -> bool:
    """Whether this is a name, and not a number, a mistyped one or a mark for a missing one."""
    if not cell or to_number(cell) is not None or _MISSING.fullmatch(cell):
        return False
    if re.fullmatch(r"[^\W\d_][.,]\d+", cell):
        return False
    cell = cell[:_GLANCE]
    return cell[0].isalpha() or not re.search(r"\d", cell) or bool(re.search(r"[^\W\d]{4}", cell))


def is_code(cell: str) -> bool:
    """Whether it is a name such as 3M or 7001.T, which could also be a number with a unit."""
    return (
        bool(re.match(r"\d+[-._/ ]?[^\W\d_]", cell)) and to_number(cell.replace(",", ".")) is None
    )


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def is_text(cell: str) -> bool:
    return is_word(cell) or is_date(cell)


def is_count(cell: str) -> bool:
    """Whether it is digits and nothing else."""
    return cell.isascii() and cell.isdigit() and len(cell) < 16


def are_numbered(cells: list[str]) -> bool:
    """Whether the cells run 0, 1, 2, ... or 1, 2, 3, ..."""
    return all(cell == str(k) for k, cell in enumerate(cells, int(cells[:1] == ["1"])))


class Numbers:
    """Reads cells. Unless the decimal mark is given, either will do but not both."""

    def __init__(self, separator: str, decimal: str | None) -> None:
        self.separator, self.decimal = separator, decimal
        #: The first cell with each mark, and the marks that were seen where no thousands can be.
        self.first: dict[str, Line] = {}
        self.certain: set[str] = set()

    def value(self, cell: str, line: int) -> float:
        if not cell:
            raise InputError(f"line {line}: a value is missing; write 0, or inf for no bound")
        if self.decimal is None:
            self._observe(cell, line)
        elif (other := "," if self.decimal == "." else ".") in cell:
            if not re.fullmatch(
                rf"[-+−]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{self.decimal}\d*)?", cell
            ):
                raise InputError(
                    f"line {line}: {quoted(cell)} is no number with the mark {self.decimal!r}"
                )
            cell = cell.replace(other, "")
        value = to_number(cell.replace(",", "."))
        return number(cell, line) if value is None or value != value else value

    def _observe(self, cell: str, line: int) -> None:
        for mark, other in ",.", ".,":
            if mark in cell and mark not in self.certain:
                self.first.setdefault(mark, (line, cell))
                if other in self.first:
                    (line, cell), (elsewhere, _) = self.first[","], self.first["."]
                    raise InputError(
                        f"line {line}: {quoted(cell)} has a comma, and line {elsewhere} has a "
                        f"point; one of them may separate thousands, so {remedy('decimal')}"
                    )
                # Semicolons go with decimal commas. Against that custom, 1,234 may be thousands.
                if (mark == ",") == (self.separator == ";") or not _GROUPED.fullmatch(cell):
                    self.certain.add(mark)

    def with_points(self, text: str) -> str | None:
        """Many lines with decimal points, or None if their marks need to be looked at."""
        known = {self.decimal} if self.decimal else self.certain
        if "." in text and "." not in known:
            return None
        return text.replace(",", ".") if "," in known and self.separator != "," else text

    def finish(self) -> None:
        for mark, (line, cell) in self.first.items():
            if mark not in self.certain:
                raise InputError(
                    f"line {line}: {quoted(cell)} has a decimal mark or a thousands separator; "
                    + remedy("decimal")
                )
