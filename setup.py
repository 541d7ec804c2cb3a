"""Builds the kernels once for each instruction set and precision, and the photon transport once.

SPECT_EXT_CHECKS=bounds turns on Cython's bounds checks, and =address AddressSanitizer.
SPECT_EXT_BUILD names the folder for the objects, which must differ from compiler to compiler.
"""

import os
import re
import shutil
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("spect_ext/_kernels")
CPU_INFO = Path("/proc/cpuinfo")
CHECKS = os.environ.get("SPECT_EXT_CHECKS", "")
if CHECKS not in ("", "bounds", "address"):
    raise SystemExit(f"SPECT_EXT_CHECKS is {CHECKS!r}; unset it or choose bounds or address.")
# Apart, or a later plain build would reuse checked kernels. Only bounds checks change the C.
BUILD = Path(os.environ.get("SPECT_EXT_BUILD") or Path("build", CHECKS))
GENERATED = Path("build", "bounds" if CHECKS == "bounds" else "", "kernels")
SANITIZER = ["-fsanitize=address", "-g1"] if CHECKS == "address" else []
# GCC fuses a product and a sum across statements by default; Clang has to be told.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv", "-ffp-contract=fast"]
FLAGS += SANITIZER
X86_FLAGS = {"avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mavx512dq", "-mfma"]}

NO_CLANG_CL = (
    "Microsoft's compiler lacks the vector extension that spect-ext's kernels are written in. "
    'Add "C++ Clang Compiler for Windows" in the Visual Studio Installer, or install LLVM and '
    "put clang-cl on PATH or name it in CC."
)


def architectures() -> set[str]:
    """Those that the build is for, which need not be the one that it runs on."""
    platform = sysconfig.get_platform()
    named = re.findall(r"-arch\s+(\S+)", os.environ.get("ARCHFLAGS", ""))
    if platform.startswith("macosx") and named:
        return set(named)
    name = platform.rpartition("-")[2]
    return {"universal2": {"arm64", "x86_64"}, "amd64": {"x86_64"}}.get(name, {name})


def instruction_sets() -> dict[str, list[str]]:
    """Each one's compiler flags."""
    sets, targets = {"baseline": []}, architectures()
    if "x86_64" in targets:
        only_x86 = ["-Xarch_x86_64"] if len(targets) > 1 else []
        for name, flags in X86_FLAGS.items():
            sets[name] = [word for flag in flags for word in (*only_x86, flag)]
    if CHECKS and CPU_INFO.exists() and "avx512dq" not in CPU_INFO.read_text():
        sets.pop("avx512", None)  # a checked build runs where it is made, and is slow to make
    return sets


def clang_cl(cl: Path) -> str:
    """The one in CC, on PATH, or in the Visual Studio that holds `cl`."""
    host = cl.parent.parent.name.lower().removeprefix("host")  # Tools/MSVC/*/bin/Hostx64/x64/cl.exe
    bundled = [folder / "Llvm" / host / "bin" / "clang-cl" for folder in cl.parents]
    for candidate in (os.environ.get("CC", ""), "clang-cl", *map(str, bundled)):
        if "clang-cl" in Path(candidate).name.lower():
            # Before Python 3.12, `which` adds no suffix to a name that has a folder.
            found = shutil.which(candidate) or shutil.which(f"{candidate}.exe")
            if found:
                return found
    raise SystemExit(NO_CLANG_CL)


class BuildKernels(build_ext):
    """On Windows, setuptools ignores CC. This keeps its linker and SDK, and swaps the compiler."""

    def build_extensions(self) -> None:
        compiler = self.compiler
        if compiler.compiler_type == "msvc":
            if not compiler.initialized:
                compiler.initialize()
            compiler.cc = clang_cl(Path(compiler.cc))
            compiler.compile_options = [flag for flag in compiler.compile_options if flag != "/GL"]
            for each in self.extensions:
                each.extra_compile_args = [f"/clang:{flag}" for flag in each.extra_compile_args]
        super().build_extensions()


def including(kernel: str, name: str) -> str:
    """A source file in GENERATED, where Cython then writes its C."""
    source = GENERATED / f"{name}.pyx"
    if not source.exists():
        source.parent.mkdir(parents=True, exist_ok=True)
        source.write_text(f'include "{kernel}.pyx"\n')
    return str(source)


def loops(instruction_set: str, flags: list[str], bits: int) -> Extension:
    name = f"{instruction_set}_float{bits}"
    return Extension(
        f"spect_ext._kernels.{name}",
        [including("loops", name)],
        include_dirs=[str(KERNELS)],
        depends=[str(KERNELS / "simd.h")],
        define_macros=[("SX_DOUBLE", str(int(bits == 64)))],
        extra_compile_args=FLAGS + flags,
        extra_link_args=SANITIZER,
    )


LOOPS = [loops(*each, bits) for each in instruction_sets().items() for bits in (32, 64)]
TRANSPORT = Extension(
    "spect_ext._kernels.compton",
    [including("compton", "transport")],
    extra_compile_args=FLAGS,
    extra_link_args=SANITIZER,
)

setup(
    ext_modules=cythonize(
        [*LOOPS, TRANSPORT],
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
    cmdclass={"build_ext": BuildKernels},
    options={
        "build": {"build_base": str(BUILD)},
        "build_ext": {"parallel": min(os.cpu_count() or 1, 6)},
    },
)
