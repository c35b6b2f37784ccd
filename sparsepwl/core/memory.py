"""How much memory this process may use, and how much of that is left, in bytes.

The machine, every control group that contains the process, and its resource limits each set a
budget. The tightest one counts.
"""

import ctypes
import os
import sys
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from .system import control_groups, read_number

if sys.platform == "linux":
    import resource

#: Assumed where the system does not say. It is generous, so that nothing is refused on a guess.
_UNKNOWN = 64 << 30


class _Budget(NamedTuple):
    limit: float
    used: float


def total_memory() -> int:
    """The most that the process could hold."""
    return int(min(budget.limit for budget in _budgets()))


def available_memory() -> float:
    """What the process can still allocate."""
    return max(min(budget.limit - budget.used for budget in _budgets()), 0.0)


def mappable_memory() -> float:
    """What the process can still map, used or not. Without a resource limit this reads no file."""
    if sys.platform == "linux":
        kinds = resource.RLIMIT_AS, resource.RLIMIT_DATA
        if any(resource.getrlimit(kind)[0] != resource.RLIM_INFINITY for kind in kinds):
            return max(min((each.limit - each.used for each in _resources()), default=inf), 0.0)
    return inf


def _budgets() -> Iterator[_Budget]:
    yield _windows() if sys.platform == "win32" else _posix()
    yield from _control_groups()
    yield from _resources()


def _resources() -> Iterator[_Budget]:
    for limit, used in ("Max address space", "VmSize:"), ("Max data size", "VmData:"):
        if (size := read_number("/proc/self/limits", limit, inf)) < inf:
            yield _Budget(size, 1024 * read_number("/proc/self/status", used, 0))


def _posix() -> _Budget:
    try:
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        total = 0
    total = total if total > 0 else _UNKNOWN
    if sys.platform == "darwin":
        percent = ctypes.c_int(100)  # of the memory that is free or can be reclaimed
        size = ctypes.c_size_t(ctypes.sizeof(percent))
        ctypes.CDLL(None).sysctlbyname(
            b"kern.memorystatus_level",
            ctypes.pointer(percent),
            ctypes.pointer(size),
            None,
            ctypes.c_size_t(0),
        )
        return _Budget(total, total * (1 - percent.value / 100))
    return _Budget(total, max(total - 1024 * read_number("/proc/meminfo", "MemAvailable:", inf), 0))


def _windows() -> _Budget:
    # MEMORYSTATUSEX has 64 bytes. It begins with that length, and its second and third
    # 8-byte words are the total and the available physical memory.
    status = (ctypes.c_uint64 * 8)(64, _UNKNOWN, _UNKNOWN)
    ctypes.CDLL("kernel32").GlobalMemoryStatusEx(status)
    return _Budget(status[1], status[1] - status[2])


def _control_groups() -> Iterator[_Budget]:
    for version, folder in control_groups("memory"):
        if version == 2:
            limits, usage, prefix = ["max", "high"], "current", ""
        else:
            limits, usage, prefix = ["limit_in_bytes"], "usage_in_bytes", "total_"
        limit = min(read_number(f"{folder}/memory.{kind}", "", inf) for kind in limits)
        if limit < 2**62:  # version 1 writes a huge number for no limit
            # The usage includes cached files, which the kernel gives up on demand.
            cached = sum(
                read_number(f"{folder}/memory.stat", f"{prefix}{state}_file ", 0)
                for state in ("active", "inactive")
            )
            yield _Budget(limit, max(read_number(f"{folder}/memory.{usage}", "", 0) - cached, 0))
