"""The rows and bounds that a proof of infeasibility uses, as positions and in words."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.types import Indices, Vector

#: The most rows, and the most bounds of each side, that a message names.
_NAMED = 5


class Conflict(NamedTuple):
    rows: Indices
    #: The unknowns whose lower bounds it uses, and those whose upper bounds it uses.
    lower: Indices
    upper: Indices

    @classmethod
    def of(cls, C: Any, certificate: Vector) -> "Conflict":
        """Of many columns the first with a proof counts, as that is the one in the message."""
        y = certificate.reshape(len(certificate), -1)
        y = y[:, y.any(axis=0).argmax()]
        force, rounding = y @ C, 1e-12 * (np.abs(y) @ abs(C))
        return cls(*map(np.flatnonzero, (y, force > rounding, force < -rounding)))

    def words(
        self, row: Callable[[int], str] = str, unknown: Callable[[int], str] = "x[{}]".format
    ) -> str:
        """The two functions name a position."""
        groups = [
            ("row{}", self.rows, row),
            ("the lower bound{} of", self.lower, unknown),
            ("the upper bound{} of", self.upper, unknown),
        ]
        parts = [
            f"{kind.format('s' * (len(places) > 1))} {_listed(places, name)}"
            for kind, places, name in groups
            if len(places)
        ]
        return f"the conflict is in {', and in '.join(parts)}"


def _listed(places: Indices, name: Callable[[int], str]) -> str:
    more = len(places) - _NAMED
    *first, last = [*map(name, places[:_NAMED].tolist()), *[f"{more:,} more"] * (more > 0)]
    return f"{', '.join(first)} and {last}" if first else last
