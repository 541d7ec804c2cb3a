"""Timing, memory, and the tables that the manual shows."""

import argparse
import ctypes
import gc
import platform
import re
import statistics
import sys
import time
from importlib.metadata import version
from pathlib import Path

import spect_ext as sx

_MANUAL = Path(__file__).resolve().parents[1] / "docs"
_GLIBC = (
    ctypes.CDLL(None) if sys.platform == "linux" and platform.libc_ver()[0] == "glibc" else None
)
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # mallopt's parameters


def arguments(description, parts):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/results"))
    args = parser.parse_args()
    if set(args.parts) - set(parts):
        parser.error(f"choose parts from {', '.join(parts)}")
    args.parts = args.parts or list(parts)
    args.output.mkdir(parents=True, exist_ok=True)
    return args


def _tune_malloc(trim, pad, mmap):
    if _GLIBC:
        for parameter, size in {
            _TRIM_THRESHOLD: trim,
            _TOP_PAD: pad,
            _MMAP_THRESHOLD: mmap,
        }.items():
            _GLIBC.mallopt(parameter, size)


def keep_freed_memory():
    """Spare large temporary arrays their page faults, which slow PyTomography most.

    The pad is the size of a thread's heap, which glibc would otherwise unmap when it is empty.
    """
    _tune_malloc(trim=2**31 - 1, pad=2**26, mmap=2**25)


def timings(calls, rounds=5, patience=20):
    """Each call's seconds in each round, until it has had `patience` seconds, and its result.

    The calls take turns, so that a slow spell hits all alike. Warming up is the caller's task.
    """
    keep_freed_memory()
    times, results = {name: [] for name in calls}, {}
    for _ in range(rounds):
        for name, call in calls.items():
            if sum(times[name]) < patience:
                started = time.perf_counter()
                results[name] = call()
                times[name].append(time.perf_counter() - started)
    return times, results


def seconds(calls, rounds=5, patience=20):
    """Each call's median time. The best time would favour the quick, which run more often."""
    times, _ = timings(calls, rounds, patience)
    return {name: statistics.median(taken) for name, taken in times.items()}


def extra_megabytes(call):
    """How far resident memory rises (NaN except on Linux).

    Ask before anything is timed, since memory that was kept then would hide the rise.
    """

    def megabytes(key):
        return int(re.search(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3

    _tune_malloc(trim=2**17, pad=2**17, mmap=2**17)
    gc.collect()
    if _GLIBC:
        _GLIBC.malloc_trim(0)
    try:
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        before = megabytes("VmRSS")
    except OSError:
        return float("nan")
    call()
    return megabytes("VmHWM") - before


def machine(*peers):
    cpu, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists() and (found := re.search(r"model name\s*:\s*(.*)", info.read_text())):
        cpu = found[1]
    names = ("numpy", "scipy", "scikit-image", *peers)
    libraries = ", ".join(f"{name} {version(name)}" for name in names)
    return (
        f"{cpu}, `{sx.instruction_set()}` kernels; Python {platform.python_version()}, {libraries}."
    )


def write_table(path, head, rows, note=""):
    def line(cells):
        return (
            "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |"
        )

    text = "\n".join([line(head), line(["---"] * len(head)), *map(line, rows), "", note]).strip()
    if path.parent.resolve() == _MANUAL / "results":
        put_in_manual(path.stem, text)
    else:
        path.write_text(text + "\n", "utf-8")
    print(f"\n{path.stem}\n{text}", flush=True)


def put_in_manual(name, text):
    """Between the marks of that name, in the page that has them."""
    first, last = f"<!-- table: {name} -->\n", "\n<!-- end of table -->"
    for page in _MANUAL.glob("*.md"):
        before, found, rest = page.read_text("utf-8").partition(first)
        if found:
            page.write_text(f"{before}{first}\n{text}\n{rest[rest.index(last) :]}", "utf-8")
            return
    raise LookupError(f"no page in {_MANUAL} has the line {first!r}; add it and {last!r}.")
