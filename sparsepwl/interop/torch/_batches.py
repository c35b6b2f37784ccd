"""Batches for the PyTorch layers: a leading dimension on any argument, and rows that may fail."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from ...core.errors import InputError
from ...core.result import Status
from ...problems.constraints import Soft, is_listed

#: Where an argument stands: its name, and its places within tuples, lists and `Soft`.
Place: TypeAlias = tuple[Any, ...]
#: Solves for the arguments by name, and raises a RuntimeError with `statuses` if that fails.
Layer: TypeAlias = Callable[[dict[str, Any]], Tensor]

_SOFT = "G", "lo", "hi", "l1", "l2"
#: These may have a column for each problem, as may the limits of constraints.
_COLUMNS = "vector", "lb", "ub", "l1_center", "x0"


def mapped(change: Callable[[Any, Place], Any], value: Any, place: Place = ()) -> Any:
    """The same nest of arguments, with each of its leaves changed."""
    if type(value) is dict:
        return {name: mapped(change, each, (name,)) for name, each in value.items()}
    if isinstance(value, Soft):
        parts = (mapped(change, getattr(value, name), (*place, k)) for k, name in enumerate(_SOFT))
        return replace(value, **dict(zip(_SOFT, parts, strict=True)))
    if type(value) in (tuple, list):
        return type(value)(mapped(change, each, (*place, k)) for k, each in enumerate(value))
    return change(value, place)


def in_batches(
    layer: Layer, given: dict[str, Any], first: Any, on_failure: Any, nan: Tensor
) -> Tensor:
    """`nan` is the x of one problem that is not solved."""
    if on_failure not in ("raise", "nan"):
        raise InputError(f"on_failure must be 'raise' or 'nan', not {on_failure!r}")
    if not isinstance(first, bool):
        raise InputError(f"batch_first must be True or False, not {first!r}")
    if not first and on_failure == "raise":
        return layer(given)
    batch = _Batch(layer, given, first, nan if on_failure == "nan" else None)
    if not batch.places:
        return batch.one(0)
    x = batch.as_columns() if batch.shares_set_up else batch.one_by_one()
    return x if first else x.T


class _Batch:
    def __init__(
        self, layer: Layer, given: dict[str, Any], first: bool, nan: Tensor | None
    ) -> None:
        self.layer, self.nan, self.axis = layer, nan, 0 if first else 1
        self._depth = 2 + is_listed(given.get("constraints"))
        #: The arguments that have a value for each problem, with the problems in rows.
        self.places: dict[Place, Any] = {}
        self.given = given | {"vector": _array(given["vector"])}
        mapped(self._note, self.given)
        sizes = {str(place[0]): len(value) for place, value in self.places.items()}
        self.count = max((len(value) for value in self.places.values()), default=1)
        if any(len(value) not in (1, self.count) for value in self.places.values()):
            raise InputError(f"the arguments disagree on the size of the batch: {sizes}")
        self.shares_set_up = self.count > 1 and all(map(self._has_columns, self.places))

    def _part(self, place: Place) -> int | None:
        """Which part of a block of constraints it is."""
        return place[-1] if place[0] == "constraints" and len(place) == self._depth else None

    def _has_columns(self, place: Place) -> bool:
        return place[0] in _COLUMNS or self._part(place) in (1, 2)

    def _note(self, value: Any, place: Place) -> None:
        is_matrix = place[0] in ("matrix", "near_nullspace") or self._part(place) == 0
        if getattr(value, "ndim", 0) != 2 + is_matrix or (
            self.axis and not self._has_columns(place)
        ):
            return
        if isinstance(value, Tensor) and value.layout != torch.strided:
            if is_matrix:
                raise InputError(f"{place[0]} is a sparse batch of matrices; give a dense one")
            return
        self.places[place] = value.T if self.axis else value

    def one(self, j: int) -> Tensor:
        def pick(value: Any, place: Place) -> Any:
            if (rows := self.places.get(place)) is None:
                return value
            row = rows[j % len(rows)]
            return row[0] if row.shape == (1,) and place[0] != "vector" else row

        try:
            return self.layer(mapped(pick, self.given))
        except RuntimeError as error:
            if not hasattr(error, "statuses"):
                raise
            if self.nan is None:
                raise RuntimeError(f"in row {j} of the batch, {error}") from None
        return self._failed()

    def _failed(self) -> Tensor:
        """NaN, but part of the graph, so that `backward` also works if every problem has failed."""
        links: list[Tensor] = []

        def link(value: Any, _: Place) -> None:
            if isinstance(value, Tensor) and value.requires_grad and value.layout == torch.strided:
                links.append(value.flatten()[:0].sum())

        mapped(link, self.given)
        assert self.nan is not None
        return (self.nan + sum(links)).to(self.nan.dtype)

    def one_by_one(self) -> Tensor:
        return torch.stack([self.one(j) for j in range(self.count)])

    def as_columns(self) -> Tensor:
        """After a failure, the problems that were solved go through the layer by themselves."""
        try:
            return self._columns(np.arange(self.count))
        except RuntimeError as error:
            if self.nan is None or not (statuses := getattr(error, "statuses", None)):
                raise
        solved = np.flatnonzero(
            [each in (Status.solved, Status.almost_solved) for each in statuses]
        )
        with suppress(RuntimeError):  # on its own, a problem may end otherwise
            if len(solved) > 1:
                x = self._columns(solved)
                return x.new_full((self.count, x.shape[1]), np.nan).index_copy(
                    0, torch.tensor(solved), x
                )
        return self.one_by_one()

    def _columns(self, chosen: np.ndarray) -> Tensor:
        def pick(value: Any, place: Place) -> Any:
            rows = (
                value[None]
                if place == ("vector",) and place not in self.places
                else self.places.get(place)
            )
            return value if rows is None else rows[chosen % len(rows)].T

        return self.layer(mapped(pick, self.given)).T


def _array(vector: Any) -> Any:
    return (
        np.asarray(vector)
        if isinstance(vector, list | tuple) and not _holds_tensor(vector)
        else vector
    )


def _holds_tensor(value: Any) -> bool:
    nested = isinstance(value, list | tuple)
    return any(map(_holds_tensor, value)) if nested else isinstance(value, Tensor)
