"""Calls SciPy's HiGHS on the caller's thread alone.

For each thread that calls it, HiGHS starts workers for half of the machine's cores and keeps them,
although its simplex method is serial. `linprog` has no option for that, but it uses a scheduler
that it finds. So one without workers is put in place for the call.
"""

from contextlib import ExitStack, suppress
from importlib import import_module
from typing import Any


def linprog(*arguments: Any, **keywords: Any) -> Any:
    from scipy import optimize

    with ExitStack() as undo:
        with suppress(ImportError, AttributeError):  # SciPy has this module from 1.15
            core = import_module("scipy.optimize._highspy._core")
            highs = core._Highs()
            reset = highs.resetGlobalScheduler
            highs.setOptionValue("output_flag", False)
            highs.setOptionValue("threads", 1)
            # It refuses if the caller's own use of HiGHS has left workers, which then stay.
            if highs.run() != core.HighsStatus.kError:
                undo.callback(reset, True)
        return optimize.linprog(*arguments, **keywords)
