"""Requests that are refused before any work or allocation."""

import functools
import os
from pathlib import Path

MOST = {"bins": 32_768, "rows": 32_768, "columns": 32_768, "views": 100_000, "slices": 1_000_000}
_SURELY_FITS = 2**28
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def within_limits(name: str, **sizes: int) -> None:
    for what, size in sizes.items():
        if size > MOST[what]:
            raise ValueError(
                f"{name} has {size:,} {what}, above the limit of {MOST[what]:,}; "
                "check the order of the axes, or bin the data."
            )


@functools.cache
def memory() -> int:
    """Bytes of memory in the machine, or in the container if that has less."""
    sizes = [_installed_memory()]  # the host's, even in a container
    for path in _CONTAINER_LIMITS:
        try:
            sizes.append(int(Path(path).read_text()))
        except (OSError, ValueError):  # no container, or no limit
            continue
    return min(sizes)


def _installed_memory() -> int:
    try:
        return 1024 * int(Path("/proc/meminfo").read_text().split("MemTotal:")[1].split()[0])
    except (OSError, IndexError, ValueError):  # not Linux
        import psutil  # slow to import

        return int(psutil.virtual_memory().total)


def cores() -> int:
    """As many as the process's affinity and its container's quota allow."""
    try:
        import loky  # slow to import
    except AttributeError:  # on Linux it needs os.sysconf, which a sandbox may lack
        return len(os.sched_getaffinity(0))
    return int(loky.cpu_count())


def within_memory(name: str, size: int) -> None:
    if size > _SURELY_FITS and size > memory():
        raise MemoryError(
            f"{name} would need {size / 2**30:,.1f} GiB, but the machine has "
            f"{memory() / 2**30:.1f} GiB; pass less at a time, or use spect_ext.dask.reconstruct."
        )
