"""What a command does around its call of the solver, on one process or on many."""

import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext, redirect_stdout
from dataclasses import replace
from typing import Any

from ..core.errors import InputError
from ..core.options import Options
from ..core.result import Result
from ..io._read import split_name
from ._job import flagged_values
from ._outputs import check_outputs, owns_standard_output
from ._terminal import LiveLine, instant_interrupt

_OPTIONS = ("method", "linear_solver", "tol", "max_iter", "time_limit", "threads", "verbose")
PLANTED = "{} has no right-hand side, so a seeded solution was planted"


def options_of(chosen: Namespace) -> dict[str, Any]:
    return {name: getattr(chosen, name) for name in _OPTIONS}


def check_flags(chosen: Namespace) -> None:
    """Find now what would otherwise fail after the solve."""
    Options.parse(options_of(chosen))  # type: ignore[arg-type]
    flags = flagged_values(chosen)
    if "phi" in flags and flags.keys() & {"lb", "ub"}:
        raise InputError(
            "--phi takes the place of the clip, so --lb and --ub do not go with it; "
            "for a bound, end the curve with a vertical segment"
        )
    for name in "near_nullspace", "l1_center":
        if name in flags and getattr(chosen, "distributed", False):
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} works on one process only; leave out --distributed")
    names = [*chosen.files, chosen.vector, *flags.values()]
    inputs = [name for name in names if isinstance(name, str)]
    if [split_name(name)[0] for name in inputs].count("-") > 1:
        raise InputError("- is given twice, but standard input can be read only once")
    check_outputs(chosen, inputs)


def call(chosen: Namespace, door: Callable[..., Result], *data: Any, **values: Any) -> Result:
    """Call a front door with the command's options, showing progress."""
    if chosen.command == "solve":
        values["clip"] = values.pop("lb"), values.pop("ub")
    if chosen.command == "qp":
        values["assume_convex"] = chosen.assume_convex
    busy = chosen.json or owns_standard_output(chosen)
    aside = redirect_stdout(sys.stderr) if busy else nullcontext()
    with instant_interrupt(), aside, LiveLine() as line:
        if not chosen.verbose and sys.stderr.isatty() and not getattr(chosen, "distributed", False):
            values["callback"] = lambda step: line(
                f"step {step.nit}, {step.method}: residual {step.residual:.1e}, "
                f"{step.changed:,} changed, {step.seconds:.1f} s"
            )
        try:
            result = door(*data, **values, **options_of(chosen))
        except InputError as error:
            raise InputError(_with_flags(str(error))) from None
    return replace(result, message=_with_flags(result.message))


def _with_flags(message: str) -> str:
    return message.replace("lb=None", "--lb none")
