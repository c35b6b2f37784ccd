"""The page's narrow tables and plots, which are made from the rows in the data file beside it.

The data file holds a list of parts for each suite. A part has the `version` of sparsepwl that it
was measured with, and either a `text` or `rows`, which map the names of columns to cells.
"""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .plots import costs, speedups
from .race import Ratio
from .report import Report, rows_of, splice, table

_TIME = re.compile(r"(> )?(\d[\d.]*(?:e[+-]\d+)?) (s|ms|µs)")
_UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6}
_FIELD = re.compile("{(.*?)}")


def _rows(data: dict, suite: str, *columns: str) -> Iterator[dict]:
    """The suite's rows that have these columns."""
    for part in data.get(suite, []):
        yield from (row for row in part.get("rows", []) if set(columns) <= set(row))


def _filled(label: str, row: dict) -> str:
    return _FIELD.sub(lambda field: row[field[1]], label)


def _time(cell: str) -> tuple[bool, float]:
    """Whether the run gave no answer, and its seconds. Those of a failure are infinite."""
    found = _TIME.search(cell)
    return (bool(found[1]), float(found[2]) * _UNITS[found[3]]) if found else (True, math.inf)


@dataclass(frozen=True)
class Pair:
    """Sets a suite's column `own` against the fastest of `others`. `label` names a row."""

    suite: str
    label: str
    others: tuple[str, ...]
    own: str = "sparsepwl"
    named: bool = False

    def lines(self, data: dict) -> Iterator[tuple[Ratio, list[str]]]:
        """Each row's speed-up, which is 0 if sparsepwl failed, and its cells."""
        labels = _FIELD.findall(self.label)
        for row in _rows(data, self.suite, self.own, *labels):
            if others := [name for name in self.others if name in row]:
                other = min(others, key=lambda name: _time(row[name]))
                (failed, ours), (capped, theirs) = _time(row[self.own]), _time(row[other])
                lead = theirs / ours if theirs < math.inf else math.nan
                cell = f"{other}, {row[other]}" if self.named else row[other]
                cells = [_filled(self.label, row), row[self.own], cell]
                yield Ratio(0.0) if failed else Ratio(lead, capped), cells


class Comparison:
    """A table of the worst speed-ups. Of the rows with one label, only the worst counts.

    `plot` is the stem of a suite's own plot; without one, the rows are drawn as bars. With `cost`,
    the ratio is sparsepwl's time over the other's.
    """

    most = 6

    def __init__(self, against: str, *pairs: Pair, plot: str = "", cost: bool = False) -> None:
        self.against, self.pairs, self.plot, self.cost = against, pairs, plot, cost
        self.suites = list(dict.fromkeys(pair.suite for pair in pairs))

    def report(self, name: str, data: dict) -> Report:
        lines = [line for pair in self.pairs for line in pair.lines(data)]
        lines.sort(key=lambda line: math.inf if math.isnan(line[0].value) else line[0].value)
        ratios, rows = {}, []
        for lead, (label, own, other) in lines:
            if label not in ratios:
                inverse = Ratio(1 / lead.value if lead.value else math.inf, at_most=lead.at_least)
                ratios[label] = inverse if self.cost else lead
                rows.append([label, own, other, ratios[label]])
        if not rows:
            return Report()
        ratio = "Time ratio" if self.cost else "Speed-up"
        heading = self.against[0].upper() + self.against[1:]
        parts = [table(["Problem", "sparsepwl", heading, ratio], rows[: self.most])]
        if len(rows) > self.most:
            median = f"The median {ratio.lower()} is {rows[(len(rows) - 1) // 2][-1]}."
            parts.append(f"These are the worst {self.most} of {len(rows)} rows. {median}")
        bars = (costs if self.cost else speedups)(ratios, self.against)
        return Report(parts=parts, plots={} if self.plot else {name: bars})


class Columns:
    """A table of some columns of a suite's few rows."""

    def __init__(self, suite: str, *columns: str, plot: str = "") -> None:
        self.suites, self.columns, self.plot = [suite], columns, plot

    def report(self, name: str, data: dict) -> Report:
        found = _rows(data, self.suites[0], *self.columns)
        rows = [[row[column] for column in self.columns] for row in found]
        return Report(parts=[table(list(self.columns), rows)] if rows else [])


class Text:
    """A suite's paragraphs."""

    plot = ""

    def __init__(self, suite: str) -> None:
        self.suites = [suite]

    def report(self, name: str, data: dict) -> Report:
        return Report(parts=[part["text"] for part in data.get(self.suites[0], [])])


def record(page: Path, suite: str, report: Report, version: str) -> dict:
    """Replace the suite's parts in the data file, and return all its data."""
    file = page.with_suffix(".json")
    data = json.loads(file.read_text(encoding="utf-8")) if file.exists() else {}
    data[suite] = [
        {"version": version} | ({"rows": rows_of(part)} if part[:1] == "|" else {"text": part})
        for part in report.parts
    ]
    _replace(file, json.dumps(data, indent=1, ensure_ascii=False) + "\n")
    return data


def render(page: Path, blocks: dict, data: dict) -> None:
    """Rewrite these blocks of the page, and the plots that are drawn from their rows."""
    text = page.read_text(encoding="utf-8") if page.exists() else "# Benchmarks\n"
    for name, block in blocks.items():
        report = block.report(name, data)
        draw(page, report)
        stems = [block.plot] if block.plot and report.parts else report.plots
        images = [f"![{stem.replace('-', ' ')}](benchmarks-{stem}.png)" for stem in stems]
        missing = [f"The suite `{s}` has not been run yet." for s in block.suites if s not in data]
        text = splice(text, name, "\n\n".join([*images, *report.parts, *missing]))
    _replace(page, text)


def draw(page: Path, report: Report) -> None:
    for stem, plot in report.plots.items():
        plot(page.with_name(f"benchmarks-{stem}.png"))


def _replace(file: Path, text: str) -> None:
    draft = file.with_name(file.name + ".new")
    draft.write_text(text, encoding="utf-8")
    draft.replace(file)
