"""The primitives of simd.h against NumPy, as the compiler in CC builds them."""

import ctypes
import itertools
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from spect_ext._kernels import instruction_sets

HERE = Path(__file__).parent
FLAGS = {"baseline": [], "avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mavx512dq"]}


class Primitives:
    def __init__(self, path, dtype):
        self.library, self.dtype = ctypes.CDLL(str(path)), dtype
        self.lanes = self.library.lanes()

    def call(self, name, *arguments):
        kept = [a if isinstance(a, int) else np.asarray(a, self.dtype).ctypes for a in arguments]
        return getattr(self.library, name)(*kept)

    def vectors(self, count, name, *arguments):
        out = np.empty((count, self.lanes), self.dtype)
        self.call(name, *arguments, out)
        return out


@pytest.fixture(
    scope="module", params=list(itertools.product(FLAGS, ["float32", "float64"])), ids="-".join
)
def simd(request, tmp_path_factory):
    (isa, dtype), compiler = request.param, shlex.split(os.environ.get("CC") or "cc")
    if isa not in instruction_sets():
        pytest.skip(f"this CPU does not run {isa}")
    if sys.platform == "win32" or shutil.which(compiler[0]) is None:
        pytest.skip("needs a Unix C compiler")
    path = tmp_path_factory.mktemp("simd") / "simd.so"
    flags = ["-O3", "-shared", "-fPIC", f"-DSX_DOUBLE={int(dtype == 'float64')}", *FLAGS[isa]]
    files = ["-I", HERE.parent / "spect_ext/_kernels", HERE / "simd_exports.c", "-o", path]
    plain = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    subprocess.run([*compiler, *flags, *files], check=True, env=plain)
    return Primitives(path, dtype)


@pytest.mark.parametrize("vectors", [1, 2])
def test_look_up_takes_any_place_to_any_lane(simd, vectors):
    random, count = np.random.default_rng(0), vectors * simd.lanes
    table = random.normal(size=count + 1).astype(simd.dtype)[1:]  # not aligned
    shifted = (np.arange(count)[:, None] + np.arange(simd.lanes)) % count
    for places in [*shifted, *random.integers(count, size=(50, simd.lanes))]:
        assert np.array_equal(simd.vectors(1, "found", table, places, vectors)[0], table[places])


def test_smaller_and_larger_drop_a_nan_that_comes_first(simd):
    random = np.random.default_rng(0)
    for _ in range(50):
        a = random.choice([-np.inf, -2, 0, 0.5, 3, np.inf, np.nan], simd.lanes)
        b = random.choice([-np.inf, -1, 0, 3, np.inf], simd.lanes)
        assert np.array_equal(simd.vectors(2, "extremes", a, b), [np.fmin(a, b), np.fmax(a, b)])


def test_choices_roots_and_quotients(simd):
    random = np.random.default_rng(0)
    for _ in range(50):
        a, b = (10 ** random.uniform(-15, 15, (2, simd.lanes))).astype(simd.dtype)
        chosen, root, quotient, rough = simd.vectors(4, "arithmetic", a, b)
        assert np.array_equal(chosen, np.where(a < b, -a, b))
        assert np.array_equal(root, np.sqrt(a))
        np.testing.assert_allclose(quotient, a / b, rtol=4 * np.finfo(simd.dtype).eps)
        np.testing.assert_allclose(rough * a, 1, atol=0.1251)


def test_moved_up_takes_in_the_last_lane_before(simd):
    values = np.arange(2 * simd.lanes)
    found = simd.vectors(1, "moved", values[: simd.lanes], values[simd.lanes :])[0]
    assert np.array_equal(found, values[simd.lanes - 1 : -1])


def test_all_zero_sees_every_lane(simd):
    assert simd.call("is_zero", np.resize([0.0, -0.0], simd.lanes))
    for lane, value in itertools.product(range(simd.lanes), [-1, 1e-30, np.nan]):
        assert not simd.call("is_zero", np.where(np.arange(simd.lanes) == lane, value, 0))


@pytest.mark.parametrize("apart", [4, 7])
def test_load_columns_transposes(simd, apart):
    rows = np.arange(simd.lanes * apart).reshape(simd.lanes, apart)
    assert np.array_equal(simd.vectors(4, "columns", rows, apart), rows[:, :4].T)


def test_the_instruction_sets_are_those_that_linux_lists():
    if not sys.platform.startswith("linux") or os.uname().machine != "x86_64":
        pytest.skip("needs Linux on x86-64")
    listed = set(Path("/proc/cpuinfo").read_text().split())
    needs = {"avx512": {"avx2", "fma", "avx512f", "avx512dq"}, "avx2": {"avx2", "fma"}}
    assert instruction_sets() == [*(name for name in needs if needs[name] <= listed), "baseline"]
