import dask.array
import distributed
import h5py
import numpy as np
import psutil
import pytest
import zarr
from scenes import ALL, assert_close, options_for, stack

import spect_ext as sx
from spect_ext import io
from spect_ext._base.messages import overhearing
from spect_ext.dask import reconstruct

S = stack(21, uniform=True)
CENTERS = np.linspace(15.6, 16.4, 21)
MEMORY_LIMIT = 400 * 2**20


@pytest.fixture(params=["dask", "hdf5", "zarr", "memmap"])
def lazy(request, tmp_path):
    """Puts an array on disk, and gives it unread."""

    def stored(name, array):
        path = tmp_path / name
        if request.param == "dask":
            return dask.array.from_array(array, chunks=(7, 4, 9))
        if request.param == "zarr":
            zarr.save_array(str(path), array)
            return zarr.open(str(path), mode="r")
        if request.param == "memmap":
            np.save(path, array)
            return np.load(f"{path}.npy", mmap_mode="r")
        with h5py.File(path, "w") as file:
            file["data"] = array
        return h5py.File(path)["data"]

    return stored


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "memory_limit": MEMORY_LIMIT, "dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=2, host="127.0.0.1", silence_logs=50, **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def test_pml_is_solved_in_one_chunk():
    options = options_for("pml", S) | {"method": "pml"}
    assert np.array_equal(
        reconstruct(S.data, S.angles, **options).compute(),
        sx.reconstruct(S.data, S.angles, **options),
    )
    with pytest.raises(ValueError, match="pml ties all 21 slices"):
        reconstruct(S.data, S.angles, slices_per_chunk=8, **options)


@pytest.mark.parametrize("method", [name for name in ALL if name != "pml"])
def test_chunks_get_their_own_maps_and_centres(method):
    options = options_for(method, S) | {"method": method, "center": CENTERS}
    image = reconstruct(S.data, S.angles, slices_per_chunk=8, **options)
    assert (image.chunks[0], image.dtype) == ((8, 8, 5), np.float32)
    assert_close(image.compute(), sx.reconstruct(S.data, S.angles, **options), 2e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"denoise": "wiener"},
        {"method": "osem", "post_filter": 3, "initial": "chang"},
        {
            "method": "osem",
            "scatter": S.data / 9,
            "prior": sx.QuadraticPrior(1, across_slices=False),
        },
        {"method": "noo", "support": (S.mu > 0) * (np.arange(21) > 6)[:, None, None]},
        {
            "method": "chang",
            "attenuation": None,
            "weights": sx.FluorescenceWeights(S.mu / 9, S.mu / 3),
        },
        {"attenuation": S.mu[0], "output_size": 20},
    ],
)
def test_what_couples_slices_gets_its_overlap(options):
    options = {"attenuation": S.mu} | options
    image = reconstruct(S.data, S.angles, slices_per_chunk=3, **options).compute()
    assert_close(image, sx.reconstruct(S.data, S.angles, **options), 2e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"collimator": sx.GaussianCollimator(0.03, 0.5, 20)},
        {"prior": sx.QuadraticPrior(1)},
        {"exposures": np.ones(len(S.angles)), "measured": np.ones(S.data.shape, bool)},
    ],
)
def test_what_couples_all_slices_is_refused(options):
    with pytest.raises(ValueError, match="ties all 21 slices together"):
        reconstruct(S.data, S.angles, method="osem", slices_per_chunk=5, **options)
    image = reconstruct(S.data, S.angles, method="osem", slices_per_chunk=21, **options)
    assert_close(image.compute(), sx.osem(S.data, S.angles, **options), 2e-4)


def test_mismatches_are_found_before_anything_is_computed():
    with pytest.raises(ValueError, match="attenuation has 20 slices"):
        reconstruct(S.data, S.angles, S.mu[1:])
    with pytest.raises(ValueError, match="for 47 angles"):
        reconstruct(S.data, S.angles[1:], S.mu)


def test_lazy_arrays_on_a_cluster(client, lazy):
    image = reconstruct(
        lazy("data", S.data), S.angles, lazy("map", S.mu), center=CENTERS, slices_per_chunk=5
    )
    assert_close(
        client.compute(image).result(), sx.novikov(S.data, S.angles, S.mu, center=CENTERS), 2e-4
    )


def test_a_workers_warning_reaches_the_user(client):
    image = reconstruct(S.data, S.angles, 4 * S.mu, slices_per_chunk=11)
    with pytest.warns(UserWarning, match="units are likely wrong"):
        client.compute(image).result()


def test_a_worker_is_killed_mid_run(client, tmp_path):
    def fatal_once(block, block_id=None):
        if block_id[1] == 3 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            psutil.Process().kill()
        return block

    data = dask.array.from_array(S.data, chunks=(-1, 3, -1)).map_blocks(fatal_once, meta=S.data[:0])
    image = client.compute(reconstruct(data, S.angles, S.mu)).result(timeout=300)
    assert (tmp_path / "killed").exists()
    assert_close(image, sx.novikov(S.data, S.angles, S.mu), 2e-4)


def test_a_volume_several_times_the_workers_memory(client, tmp_path):
    # A wide grid makes the volume large for little work: the detector sees only its middle.
    slices, options = 21 * 30, {"method": "fbp", "output_size": 1024}
    np.save(tmp_path / "scan.npy", np.tile(S.data[::4], (1, 30, 1)))
    image = reconstruct(np.load(tmp_path / "scan.npy", mmap_mode="r"), S.angles[::4], **options)
    assert image.nbytes > 3 * 2 * MEMORY_LIMIT
    totals = client.compute(image.sum(axis=(1, 2))).result(timeout=900)
    wanted = sx.reconstruct(S.data[::4], S.angles[::4], **options).sum(axis=(1, 2))
    assert_close(totals, np.resize(wanted, slices), 1e-4)


@pytest.mark.parametrize(
    ("source", "output"), [(".h5", ".h5"), (".zarr", ".zarr"), (".h5", ".npy"), (".zarr", ".nii")]
)
@pytest.mark.parametrize("on_cluster", [False, True])
def test_the_command_streams(cli, client, source, output, on_cluster):
    scan = io.Acquisition(S.data, S.angles, 1, 1, center=CENTERS)
    io.write_projections(f"scan{source}", scan)
    io.write_volume(f"map{source}", scan.volume(S.mu))
    flags = ["--slices-per-chunk", 6] + ["--scheduler", client.scheduler.address] * on_cluster
    cli(
        "reconstruct",
        f"scan{source}",
        "--attenuation",
        f"map{source}",
        "-o",
        f"out{output}",
        *flags,
    )
    wanted = sx.novikov(S.data, S.angles, S.mu, center=CENTERS, denoise="wiener")
    assert_close(io.read_volume(f"out{output}").values, wanted, 2e-4)


def test_a_cluster_says_and_records_what_threads_do(client):
    scan, heard = io.Acquisition(S.data, S.angles, 1, 1), []
    for where in ({}, {"scheduler": client.scheduler.address}):
        with overhearing() as (notes, said), pytest.warns(UserWarning, match="likely wrong"):
            image = sx.reconstruct_scan(scan, 4 * S.mu, method="chang", slices_per_chunk=8, **where)
        heard.append((notes, said, image.settings["order_used"]))
    assert heard[0] == heard[1]


def test_large_input_streams_unasked(cli, monkeypatch):
    io.write_projections("scan.h5", io.Acquisition(S.data, S.angles, 1, 1))
    monkeypatch.setattr("spect_ext.pipeline.streaming._LARGE", 100)
    monkeypatch.setattr("spect_ext.io._projections.in_memory", None)
    cli("reconstruct", "scan.h5", "--denoise", "none", "-o", "out.npy")
    assert_close(np.load("out.npy"), sx.fbp(S.data, S.angles), 2e-4)
