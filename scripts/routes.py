"""Writes docs/routes.md from the tables in sparsepwl/strategy/rules.py."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from sparsepwl.strategy import rules
from sparsepwl.strategy.table import Rule, Trait

PAGE = Path(__file__).parents[1] / "docs" / "routes.md"
INTRODUCTION = """\
# What runs when

<!-- Written by `python -m scripts.routes`. -->

A solve goes down these three tables, and uses each rule whose [traits](#traits) fit. There `&`
means and, `|` means or, and `~` means not. A name is used only once. `sparsepwl info` prints the
rules that fit your problem, and [the algorithms](algorithms.md) describe the methods.
"""
#: What each reduction does.
REDUCTIONS = {
    "columns with own data": "As `columns`, with bounds or limits for each.",
    "singleton rows": "A constraint with one entry becomes a bound.",
    "reordering (first)": "As `reordering`, before the constraints are treated.",
    "substitution": "Constraints are solved for one unknown each, and become bounds.",
    "QR factor": "Least squares is solved on the factor R of A.",
    "QR factor (last)": "The same, if the other methods leave doubt.",
    "optimality conditions": "The problem becomes its KKT system in x and the multipliers.",
    "columns": "Right-hand sides are solved together if that pays, and otherwise one by one.",
    "decoupled rows": "An unknown that is coupled to no other is solved by itself.",
    "reordering": "A copy of the matrix is put in reverse Cuthill–McKee order.",
    "feasible ray": "A feasible point is sought before the problem is called unbounded.",
    "yielding limits": "Limits yield if they conflict only within rounding or the tolerance.",
    "working sets": "The lasso is solved on a growing set of columns.",
    "patch": "The QP is solved on a growing patch around its free unknowns.",
}


def when(rule: Rule) -> str:
    return rule.when.words.replace("_", " ").replace("|", "\\|")


def reductions() -> Iterator[str]:
    yield from ("\n## Reductions\n", "Each turns the problem into simpler ones.\n")
    yield from ("| Name | When | What it does |", "|---|---|---|")
    for rule in rules.REDUCTIONS:
        yield f"| {rule.name} | {when(rule)} | {REDUCTIONS[rule.name]} |"


def table(title: str, sentence: str, rows: Sequence[Rule]) -> Iterator[str]:
    yield from (f"\n## {title}\n", sentence, "", "| Name | When |", "|---|---|")
    for rule in rows:
        notes = ["and nothing after it"] * rule.last
        notes += [f"on {rule.on.__name__.replace('_', ' ')}"] if rule.on else []
        rivals = [each for each in rows if rule.role and (each.role or each.name) == rule.role]
        notes += [f"instead of {rivals[-1].name}"] if rivals and rivals[-1] is not rule else []
        yield f"| {', '.join([rule.name, *notes])} | {when(rule)} |"


def named(trait: Trait) -> Iterator[Trait]:
    for part in trait.parts:
        yield from named(part)
    if not trait.parts:
        yield trait


def text() -> str:
    lines = [
        INTRODUCTION.rstrip(),
        *reductions(),
        *table("Methods", "Each runs until the problem is solved or it gives up.", rules.METHODS),
        *table("Back ends", "A run keeps the first linear solver that works.", rules.BACK_ENDS),
        *("\n## Traits\n", "| Trait | Meaning |", "|---|---|"),
    ]
    every = rules.REDUCTIONS + rules.METHODS + rules.BACK_ENDS
    for trait in sorted({t for rule in every for t in named(rule.when)}, key=str):
        lines.append(f"| {trait.words.replace('_', ' ')} | {trait.meaning} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text(), "utf-8")
