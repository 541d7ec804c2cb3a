"""Threads, forks, interruption, memory and imports."""

import multiprocessing
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scenes import ALL, assert_close, circle, options_for, stack

import spect_ext as sx


def job(k=0):
    s = stack(20)
    return sx.novikov(np.roll(s.data, k, axis=1), s.angles + k, s.mu * (1 + k / 9), workers=2)


def test_calls_from_several_threads():
    with ThreadPoolExecutor(4) as pool:
        images = list(pool.map(job, range(8)))
    assert all(np.array_equal(image, job(k)) for k, image in enumerate(images))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_call_after_a_fork():
    wanted = job()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(job).get(60), wanted)


def test_one_large_slice_does_not_depend_on_the_threads():
    data = np.random.default_rng(0).random((300, 512), np.float32)
    one, several = (sx.backproject(data, circle(300), workers=n) for n in (1, 3))
    assert np.array_equal(one, several)


def test_changs_weights_from_many_views_do_not_depend_on_the_threads():
    s = stack(1, 64, 600)
    one, several = (sx.chang(s.data, s.angles, s.mu, pixel_size=s.pixel, workers=n) for n in (1, 3))
    assert np.array_equal(one, several)


@pytest.mark.parametrize(
    "options",
    [
        {"collimator": sx.GaussianCollimator(0.02, 0.2, 25)},
        {"prior": sx.RelativeDifferencePrior(2)},
    ],
)
def test_coupled_slices_do_not_depend_on_the_threads(options):
    s = stack(131, 64, 12)
    one, *others = (
        sx.osem(s.data, s.angles, s.mu, pixel_size=s.pixel, subsets=2, workers=n, **options)
        for n in (1, 2, 5, 40)
    )
    assert all(np.array_equal(other, one) for other in others)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT to one process")
@pytest.mark.parametrize(
    "call",
    [
        "sx.osem(np.ones((64, 64, 64)), angles(64), iterations=10**7, workers=2)",
        "sx.project(np.ones((2048, 2048)), angles(90000), np.full((2048, 2048), 1e-3), workers=2)",
    ],
)
def test_ctrl_c_stops_a_job_that_would_take_minutes(call):
    script = (
        "import signal, numpy as np, spect_ext as sx\nsx.osem, sx.project\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"angles = lambda n: np.linspace(0, 6, n); print(flush=True); {call}"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        child.stdout.readline()
        time.sleep(1)
        child.send_signal(signal.SIGINT)
        try:
            assert b"KeyboardInterrupt" in child.communicate(timeout=5)[1]
        finally:
            child.kill()


@pytest.mark.parametrize("method", ALL)
def test_memory_is_a_small_multiple_of_input_and_output(method):
    s = stack(2, 64, 64, uniform=True)
    data, options = np.tile(s.data, (1, 64, 1)), options_for(method, s)
    sx.reconstruct(s.data, s.angles, method=method, **options)  # so that imports are not counted
    options |= {} if method == "fbp" else {"attenuation": np.tile(s.mu, (64, 1, 1))}
    options |= {"iterations": 1} if "em" in method else {}
    tracemalloc.start()
    try:
        image = sx.reconstruct(data, s.angles, method=method, workers=2, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * (data.nbytes + image.nbytes)


MINIMAL = """
import sys
for name in "pydicom nibabel h5py xraydb dask distributed zarr tomopy".split():
    sys.modules[name] = None
import numpy as np, spect_ext as sx
from spect_ext.cli import main
phantom, angles = sx.phantoms.rullgard(), np.linspace(0, 2 * np.pi, 24, endpoint=False)
data = phantom.attenuated_radon(angles, 17)
mu, image = phantom.attenuation(17) / 17, phantom.activity(17)
with_map = "novikov tretiak_metz rullgard noo noo_region chang mlem osem reconstruct backproject "
with_map += "to_exponential from_exponential check_consistency"
calls = {name: (data, angles, mu) for name in with_map.split()}
calls |= dict(fbp=(data, angles), wiener=(data, angles), project=(image, angles), noo_bounds=(1, 9))
calls |= dict(divergent_beam=(mu, angles), uniform_map=(data, angles, 1), instruction_set=())
calls |= dict(reconstruct_scan=(sx.io.Acquisition(data[:, None], angles, 1, 1), mu))
calls |= dict(pml=(np.random.default_rng(0).poisson(9 * data), angles, mu))
scan = sx.io.Acquisition(calls["pml"][0][:, None], angles, 1, 1)
facts = dict(nuclide="Tc-99m", seconds_per_view=9)
sx.calibrate(scan, activity=1, **facts)
sx.quantify(scan, mu, sensitivity=90, scatter="none", **facts)
for name, arguments in calls.items():
    getattr(sx, name)(*arguments)
sx.chang_bounds(angles, mu, max_order=1)
sx.dual_window(data, lower_width=1, peak_width=1)
sx.triple_window(data, data, lower_width=1, upper_width=1, peak_width=1)
line = dict(pixel_size=1, energy=140, window=(126, 154), photons=1000)
water = 0.15 * mu / mu.max()
sx.simulate_scatter(image, angles, water, **line), sx.estimate_scatter(data, angles, water, **line)
calls |= dict(simulate_scatter=(), estimate_scatter=())
functions = {name for name in sx.__all__ if callable(getattr(sx, name)) and name.islower()}
functions -= {"calibrate", "quantify"}
assert functions == {*calls, "chang_bounds", "dual_window", "triple_window"}, functions
sx.skimage.iradon(sx.skimage.radon(image)), sx.plot.planes(image), sx.tomopy.novikov
lazily, converted = lambda: sx.dask.reconstruct(data, angles), lambda: sx.io.ct_to_attenuation([0])
for needs in (sx.tomopy.register, lazily, converted):
    try:
        needs()
    except ImportError as error:
        print(error)
assert main("simulate -o a.hs --size 16 --slices 2".split()) == 0
assert main("reconstruct a.hs --attenuation a-map.hv -o b.npy".split()) == 0
assert main("reconstruct a.hs -o b.dcm".split()) == 2
"""


def test_everything_public_runs_without_the_optional_packages(tmp_path):
    result = subprocess.run(
        [sys.executable, "-c", MINIMAL], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    for cure in ("conda install", "pip install 'dask[array]'", "pip install 'xraydb'"):
        assert cure in result.stdout
    assert "pip install 'pydicom'" in result.stderr


def test_a_callback_may_reconstruct_and_no_thread_outlives_the_call():
    made, before, inner = stack(20, 64), threading.active_count(), []
    given = (made.data, made.angles, made.mu)
    options = {"pixel_size": made.pixel, "iterations": 2, "workers": 3}
    outer = sx.osem(*given, **options, callback=lambda *_: inner.append(sx.osem(*given, **options)))
    assert threading.active_count() == before
    assert_close(inner[1], outer, 1e-6)
