"""Builds the kernels once for each instruction set and precision, and the photon transport once.

SPECT_EXT_CHECKS=bounds turns on Cython's bounds checks, and =address AddressSanitizer.
"""

import os
import platform
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("spect_ext/_kernels")
CHECKS = os.environ.get("SPECT_EXT_CHECKS", "")
if CHECKS not in ("", "bounds", "address"):
    raise SystemExit(f"SPECT_EXT_CHECKS is {CHECKS!r}; unset it or choose bounds or address.")
BUILD = Path("build", CHECKS)  # apart, or a later plain build would reuse checked kernels
SANITIZER = ["-fsanitize=address", "-g"] if CHECKS == "address" else []
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv", *SANITIZER]

# name: (bytes in a vector, compiler flags)
INSTRUCTION_SETS = {"baseline": (16, [])}
if platform.machine().lower() in ("x86_64", "amd64"):
    INSTRUCTION_SETS["avx2"] = (32, ["-mavx2", "-mfma"])
    INSTRUCTION_SETS["avx512"] = (64, ["-mavx512f", "-mavx512dq", "-mfma"])


def including(kernel: str, name: str) -> str:
    """A source file in BUILD, where Cython then writes its C."""
    source = BUILD / "kernels" / f"{name}.pyx"
    if not source.exists():
        source.parent.mkdir(parents=True, exist_ok=True)
        source.write_text(f'include "{kernel}.pyx"\n')
    return str(source)


def extension(instruction_set: str, bits: int) -> Extension:
    name = f"{instruction_set}_float{bits}"
    vector_bytes, flags = INSTRUCTION_SETS[instruction_set]
    return Extension(
        f"spect_ext._kernels.{name}",
        [including("loops", name)],
        include_dirs=[str(KERNELS)],
        depends=[str(KERNELS / "simd.h")],
        define_macros=[("SX_VECTOR_BYTES", str(vector_bytes)), ("SX_DOUBLE", str(int(bits == 64)))],
        extra_compile_args=FLAGS + flags,
        extra_link_args=SANITIZER,
    )


TRANSPORT = Extension(
    "spect_ext._kernels.compton",
    [including("compton", "transport")],
    extra_compile_args=FLAGS,
    extra_link_args=SANITIZER,
)

setup(
    ext_modules=cythonize(
        [*(extension(name, bits) for name in INSTRUCTION_SETS for bits in (32, 64)), TRANSPORT],
        include_path=[str(KERNELS)],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKS == "bounds",
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={
        "build": {"build_base": str(BUILD)},
        "build_ext": {"parallel": min(os.cpu_count() or 1, 6)},
    },
)
