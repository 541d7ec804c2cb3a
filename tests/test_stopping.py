"""A full disk, a signal or an impossible size ends the work at once, and leaves nothing."""

import os
import signal
import subprocess
import sys

import h5py
import pytest
import zarr

from spect_ext import io

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs limits and signals")

FULL_DISK = """
import resource, numpy as np
from spect_ext import io
from spect_ext.cli import main
from spect_ext.io._writing import PROJECTION_SUFFIXES, VOLUME_SUFFIXES
data = np.random.default_rng(0).random((48, 3, 48), np.float32)
scan = io.Acquisition(data, np.radians(7.5 * np.arange(48)), 1, 1)
wide = io.Acquisition(data.repeat(2, 2), scan.angles, 1, 1)
io.write_projections("scan.h5", scan)
for size in (100, 6000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    for suffix in VOLUME_SUFFIXES:
        flags = "--uniform-attenuation 0.01 --method mlem --iterations 1 -q"
        assert main(f"reconstruct scan.h5 {flags} -o out{suffix}".split()) == 2, suffix
    for suffix in PROJECTION_SUFFIXES:
        try:
            io.write_projections(f"out{suffix}", wide)
        except OSError as error:
            assert "free some space" in str(error), error
        else:
            raise AssertionError(suffix)
print(2 * len(VOLUME_SUFFIXES))
"""
SIGNALLED = """
import os, signal, sys, numpy as np
from pathlib import Path
from spect_ext import io
from spect_ext.io._writing import streamed_volume
scan = io.Acquisition(np.ones((4, 2, 4)), np.arange(4), 1, 1)
for name in sys.argv[1:]:
    number = getattr(signal, name)
    if os.fork() == 0:
        signal.signal(number, signal.SIG_DFL)
        with streamed_volume(Path("out.npy"), (2, 4, 4), np.dtype("f4"), scan, False) as (out, _):
            out[:1] = np.ones((1, 4, 4))
            signal.raise_signal(number)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]))
"""


def run(folder, *arguments):
    return subprocess.run(
        [sys.executable, "-c", *arguments], cwd=folder, capture_output=True, text=True
    )


def test_a_full_disk_is_one_line_in_every_format(tmp_path):
    done = run(tmp_path, FULL_DISK)
    assert done.returncode == 0, done.stderr
    lines = [line for line in done.stderr.splitlines() if "spect-ext: warning" not in line]
    assert len(lines) == int(done.stdout), done.stderr
    assert all(line.startswith("spect-ext: error: out.") and "space" in line for line in lines)
    assert os.listdir(tmp_path) == ["scan.h5"]


def test_a_signal_takes_its_course_once_the_output_is_gone(tmp_path):
    names = ["SIGTERM", "SIGHUP", "SIGUSR1", "SIGALRM"]
    done = run(tmp_path, SIGNALLED, *names)
    assert done.stdout.split() == [str(-getattr(signal, name)) for name in names], done.stderr
    assert os.listdir(tmp_path) == []


def test_writing_leaves_the_handlers_alone(tmp_path):
    before = [signal.getsignal(number) for number in signal.valid_signals()]
    io.write_volume(tmp_path / "a.h5", io.Volume([[[1.0]]]))
    assert [signal.getsignal(number) for number in signal.valid_signals()] == before


def test_a_store_that_declares_an_impossible_size_is_refused(tmp_path):
    layout = {"shape": (3600, 10**5, 3000), "dtype": "f4", "chunks": (1, 1, 3000)}
    zarr.open_array(str(tmp_path / "a.zarr"), mode="w", **layout)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("exchange/data", **layout)[0, 0] = 1
    for name in ("a.zarr", "a.h5"):
        with pytest.raises(io.FileFormatError, match="GiB, which it does not hold"):
            io.read_projections(tmp_path / name, arc=360, lazy=True)


def test_info_on_interfile_imports_nothing_heavy(tmp_path):
    io.write_projections(tmp_path / "a.hs", io.Acquisition([[[1.0]], [[1.0]]], [0, 1], 1, 1))
    code = "import sys; from spect_ext.cli import main; assert main(['info', 'a.hs']) == 0"
    heavy = {"scipy", "pydicom", "h5py", "nibabel", "matplotlib", "tqdm", "loky", "psutil"}
    ours = "_kernels methods physics pipeline io._writing io._volumes io._arrays io._dicom_values"
    heavy |= {f"spect_ext.{name}" for name in ours.split()}
    done = run(tmp_path, f"{code}; print(*sys.modules)")
    assert "spect_ext.io._interfile" in done.stdout.split()
    assert not heavy.intersection(done.stdout.split())
