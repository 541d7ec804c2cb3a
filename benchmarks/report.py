"""Timing, memory, and the tables that the manual shows."""

import argparse
import ctypes
import gc
import platform
import re
import time
from importlib.metadata import version
from pathlib import Path

import spect_ext as sx

_MANUAL = Path(__file__).resolve().parents[1] / "docs"
_MALLOC_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", lambda _: None)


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


def seconds(calls, rounds=5, patience=20):
    """Each call's best time. They take turns, so that a slow spell hits all alike."""
    times = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            if sum(times[name]) < patience:
                started = time.perf_counter()
                call()
                times[name].append(time.perf_counter() - started)
    return {name: min(taken) for name, taken in times.items()}


def first_run(call):
    """The result, the seconds, and how far resident memory rose in MB (NaN except on Linux)."""

    def megabytes(key):
        return int(re.search(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3

    gc.collect()
    _MALLOC_TRIM(0)
    try:
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        before = megabytes("VmRSS")
    except OSError:
        before = None
    started = time.perf_counter()
    result = call()
    taken = time.perf_counter() - started
    return result, taken, float("nan") if before is None else megabytes("VmHWM") - before


def machine():
    cpu, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists() and (found := re.search(r"model name\s*:\s*(.*)", info.read_text())):
        cpu = found[1]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-image"))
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
