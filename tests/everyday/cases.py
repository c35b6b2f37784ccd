"""A case is a family, a wording and a seed. `pwl.solve_qp(**case(...))` repeats one."""

import warnings
from functools import lru_cache

import numpy as np

import sparsepwl as pwl
from tests.everyday.families import FAMILIES
from tests.everyday.judge import verdict, with_reference
from tests.everyday.wordings import WORDINGS, Wording


@lru_cache(maxsize=32)
def reference(family, seed):
    return with_reference(FAMILIES[family](np.random.default_rng([seed, *family.encode()])))


def worded(family, wording, seed):
    """The wording, or None if it has no reference or is not equivalent for this family."""
    known = reference(family, seed)
    if known is None or (known.status == "unbounded" and "big_numbers" in wording):
        return None
    # A subtotal of large and small quantities is rounded, which changes the small ones.
    span = known.size.max() / known.size.min()
    if "summed_rows" in wording and span > 1e6:
        return None
    # In other units, so small a part may be taken for rounding, as the manual says.
    if "other_units" in wording and span > 1e13:
        return None
    rng = np.random.default_rng([seed, *(family + wording).encode()])
    return WORDINGS[wording](Wording.of(known), rng)


def case(family, wording, seed):
    """The keyword arguments for `solve_qp`."""
    written = worded(family, wording, seed)
    if written is None:
        raise ValueError(
            f"the case {family} {wording} {seed} has no reference, or is not equivalent"
        )
    return written.model.keywords()


def outcome(family, wording, seed):
    """The verdict, the status and a remark."""
    written = worded(family, wording, seed)
    if written is None:
        return "skipped", "", ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pwl.ConvergenceWarning)
        result = pwl.solve_qp(**written.model.keywords())
    judged, remark = verdict(reference(family, seed), written, result)
    return judged, result.status, remark
