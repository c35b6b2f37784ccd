"""Writes docs/routes.md from the tables in sparsepwl/strategy/rules.py."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from sparsepwl.strategy import rules
from sparsepwl.strategy.table import Rule, Trait

PAGE = Path(__file__).parents[1] / "docs" / "routes.md"
INTRODUCTION = """\
# What runs when

<!-- Written by `python -m scripts.routes`. -->

A solve goes down these three tables, and uses each row whose [traits](#traits) fit. There `&` means
and, `|` means or, and `~` means not. A name is used only once. `sparsepwl info` prints the rows
that fit your problem, and [the algorithms](algorithms.md) describe them.
"""


def table(title: str, sentence: str, rows: Sequence[Rule]) -> Iterator[str]:
    yield from (f"\n## {title}\n", sentence, "", "| Name | When | Note |", "|---|---|---|")
    for rule in rows:
        notes = ["No later row is used."] * rule.last
        notes += [f"It runs on {rule.on.__name__.replace('_', ' ')}."] if rule.on else []
        rivals = [each for each in rows if rule.role and (each.role or each.name) == rule.role]
        notes += (
            [f"It stands in for {rivals[-1].name}."] if rivals and rivals[-1] is not rule else []
        )
        when = rule.when.words.replace("_", " ").replace("|", "\\|")
        yield f"| {rule.name} | {when} | {' '.join(notes)} |"


def named(trait: Trait) -> Iterator[Trait]:
    for part in trait.parts:
        yield from named(part)
    if not trait.parts:
        yield trait


def text() -> str:
    lines = [
        INTRODUCTION.rstrip(),
        *table("Reductions", "Each turns the problem into simpler ones.", rules.REDUCTIONS),
        *table("Methods", "Each runs until the problem is solved or it gives up.", rules.METHODS),
        *table("Back ends", "A run stays with the first that serves.", rules.BACK_ENDS),
        *("\n## Traits\n", "| Trait | Meaning |", "|---|---|"),
    ]
    every = rules.REDUCTIONS + rules.METHODS + rules.BACK_ENDS
    for trait in sorted({t for rule in every for t in named(rule.when)}, key=str):
        lines.append(f"| {trait.words.replace('_', ' ')} | {trait.meaning} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text(), "utf-8")
