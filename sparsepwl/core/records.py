"""A quick copy of a dataclass. `dataclasses.replace` would take a third of a small warm solve."""

from typing import Any, TypeVar

Record = TypeVar("Record")


def replaced(record: Record, **changes: Any) -> Record:
    """The record with these fields changed, and without what it has cached. Nothing is checked."""
    new, own = object.__new__(type(record)), record.__dict__
    fields = record.__dataclass_fields__  # type: ignore[attr-defined]
    new.__dict__.update({name: own[name] for name in fields if name in own}, **changes)
    return new
