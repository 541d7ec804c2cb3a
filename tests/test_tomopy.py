"""Each test of `recon` runs on a stand-in for TomoPy's calling contract, and on TomoPy itself."""

import subprocess
import sys

import numpy as np
import pytest
from scenes import ALL, assert_close, centroid, circle, options_for, stack
from tomopy_stand_in import stand_in

import spect_ext as sx
import spect_ext._base.threads
from spect_ext import phantoms
from spect_ext import tomopy as ours
from spect_ext.methods.table import METHODS

S = stack(11, uniform=True)
OPTIONS = {"attenuation": S.mu}


@pytest.fixture(params=["stand-in", "tomopy"])
def recon(request, monkeypatch):
    monkeypatch.setenv("TOMOPY_PYTHON_THREADS", "8")  # TomoPy leaves it set after an error
    return stand_in if request.param == "stand-in" else request.getfixturevalue("tomopy").recon


def assert_like_the_whole(recon, method, options, tolerance, **chunking):
    image = recon(S.data, S.angles, algorithm=getattr(ours, method), options=options, **chunking)
    assert_close(image, sx.reconstruct(S.data, S.angles, method=method, **options), tolerance)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize(("ncore", "nchunk"), [(1, None), (2, None), (3, 1), (2, 4), (2, 0)])
def test_every_slice_gets_its_own_map(recon, method, ncore, nchunk):
    assert_like_the_whole(recon, method, options_for(method, S), 2e-4, ncore=ncore, nchunk=nchunk)


def inside(array, before, after):
    larger = np.zeros((before + len(array) + after, *array.shape[1:]), np.float32)
    larger[before : before + len(array)] = array
    return larger[before : before + len(array)]


@pytest.mark.parametrize("own", ["data", "center", "init_recon"])
def test_one_array_that_is_no_view_is_enough(recon, own):
    centers = np.linspace(15.5, 16.5, 11)
    margins = {"data": (3, 1), "center": (1, 0), "init_recon": (0, 5)} | {own: (0, 0)}
    out = inside(np.zeros_like(S.mu), *margins["init_recon"])
    recon(
        inside(S.data.swapaxes(0, 1), *margins["data"]), S.angles,
        inside(centers, *margins["center"]), True, ours.novikov, out, nchunk=3, options=OPTIONS,
    )  # fmt: skip
    assert_close(out, sx.novikov(S.data, S.angles, S.mu, center=centers), 2e-4)


def test_a_reversed_centre_does_not_mislead(recon):
    centers = np.linspace(15.5, 16.5, 11, dtype=np.float32)[::-1]
    image = recon(
        S.data,
        S.angles,
        centers,
        False,
        ours.novikov,
        inside(0 * S.mu, 2, 0),
        nchunk=1,
        options=OPTIONS,
    )
    assert_close(image, sx.novikov(S.data, S.angles, S.mu, center=centers), 2e-4)


def test_views_of_larger_arrays_all_round_are_refused(recon):
    given = (
        inside(S.data.swapaxes(0, 1), 2, 1),
        S.angles,
        inside(np.full(11, 16), 2, 1),
        True,
        ours.novikov,
    )
    with pytest.raises(ValueError, match=r"cannot be told.*a copy"):
        recon(*given, inside(0 * S.mu, 2, 1), nchunk=3, options=OPTIONS)
    image = recon(
        *given[:2], given[2].copy(), *given[3:], inside(0 * S.mu, 2, 1), nchunk=3, options=OPTIONS
    )
    assert_close(image, sx.novikov(S.data, S.angles, S.mu), 2e-4)


@pytest.mark.parametrize("slices", [slice(0, 6), slice(3, 11)])
def test_a_map_with_other_slices_is_refused(recon, slices):
    sinograms = np.ascontiguousarray(S.data.swapaxes(0, 1))
    with pytest.raises(ValueError, match="attenuation has 11 slices"):
        recon(sinograms[slices], S.angles, None, True, ours.novikov, options=OPTIONS)
    with pytest.raises(ValueError, match="slices, but the data have 11"):
        recon(S.data, S.angles, algorithm=ours.novikov, options={"attenuation": S.mu[slices]})


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("chang", {"denoise": "wiener"}),
        ("osem", {"collimator": sx.GaussianCollimator(0.03, 0.5, 20)}),
        ("osem", {"prior": sx.QuadraticPrior(1), "attenuation": S.mu[0]}),
        ("osem", {"post_filter": 3, "initial": "chang"}),
        ("osem", {"scatter": S.data / 9, "measured": S.data < 0.9 * S.data.max()}),
        ("noo", {"support": (S.mu > 0) * (np.arange(11) > 3)[:, None, None]}),
        ("chang", {"attenuation": None, "weights": sx.FluorescenceWeights(S.mu / 9, S.mu / 3)}),
        ("osem", {"attenuation": None, "weights": lambda angle: 1 + S.mu * np.cos(angle)}),
    ],
)
@pytest.mark.parametrize(("ncore", "nchunk"), [(2, None), (1, 3)])
def test_chunks_equal_the_whole_volume(recon, method, options, ncore, nchunk):
    assert_like_the_whole(recon, method, OPTIONS | options, 1e-3, ncore=ncore, nchunk=nchunk)


@pytest.mark.parametrize("options", [{}, {"post_filter": 2}])
def test_iterations_blocks_and_the_first_image(recon, options):
    start, options = S.truth + 0.1, OPTIONS | options
    image = recon(
        S.data,
        S.angles,
        algorithm=ours.osem,
        init_recon=start.copy(),
        num_iter=2,
        num_block=5,
        options=options,
    )
    assert_close(
        image, sx.osem(S.data, S.angles, iterations=2, subsets=5, initial=start, **options), 1e-3
    )


def test_grid_filter_and_centre(recon):
    keywords = {
        "num_gridx": 20,
        "num_gridy": 26,
        "filter_name": "butterworth",
        "filter_par": [0.3, 2],
    }
    image = recon(S.data, S.angles, 16.25, algorithm=ours.novikov, options=OPTIONS, **keywords)
    wanted = sx.novikov(
        S.data, S.angles, S.mu, center=16.25, cutoff=0.6, filter_name=lambda f: 1 / (1 + f**4)
    )
    assert_close(image, wanted[:, 6:-6, 3:-3], 2e-4)


@pytest.mark.parametrize(
    "keywords",
    [
        {"num_iter": 3},
        {"ind_block": np.arange(48)},
        {"options": {"center": 3}},
        {"init_recon": np.ones((11, 9, 9))},
    ],
)
def test_what_cannot_be_used_is_refused(recon, keywords):
    with pytest.raises((TypeError, ValueError), match=r"iterations|ind_block|center|init_recon"):
        recon(S.data, S.angles, algorithm=ours.fbp, **keywords)


def test_no_threads_are_added_to_tomopys(recon, monkeypatch):
    monkeypatch.setattr(spect_ext._base.threads, "ThreadPoolExecutor", None)
    assert recon(S.data, S.angles, algorithm=ours.novikov, ncore=2, options=OPTIONS).any()


@pytest.mark.parametrize("method", ALL)
def test_by_name(tomopy, method):
    ours.register()
    options = options_for(method, S)
    keywords = {"num_iter": 2, "num_block": 3} if "em" in method else {"filter_name": "hann"}
    keywords = {"num_iter": 50} if method == "pml" else keywords
    by_name, by_function = (
        tomopy.recon(S.data, S.angles, algorithm=algorithm, options=options, **keywords)
        for algorithm in (METHODS[method].tomopy_name, getattr(ours, method))
    )
    assert np.array_equal(by_name, by_function)


def test_tomopys_own_names_keep_their_meaning(tomopy):
    script = (
        "import sys, spect_ext.tomopy; assert 'tomopy' not in sys.modules\n"
        "from tomopy.util import extern; own = dict(vars(extern)); spect_ext.tomopy.register()\n"
        "assert 'c_novikov' not in own and all(getattr(extern, k) is v for k, v in own.items())"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("center", [None, 17.3])
def test_the_geometry_is_tomopys(tomopy, center):
    angles, truth = circle(60, 1), phantoms.Phantom([phantoms.Bell(4, -6, 4)], 32).activity(32)
    data = tomopy.project(truth[None], angles, center=center, pad=False)
    assert phantoms.error(sx.project(truth[None], angles, center=center), data) < 0.06
    image = tomopy.recon(data, angles, center, algorithm=ours.fbp)[0]
    assert np.abs(centroid(image) - centroid(truth)).max() < 0.05


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("hann", [0.5, 8]),
        ("hann", [0.8, 8]),
        ("hamming", [1, 8]),
        ("parzen", [0.7, 8]),
        ("butterworth", [0.15, 2]),
        ("custom", np.arange(64) / 64 * np.exp(-np.arange(64) / 16)),
    ],
)
def test_filter_par_means_what_it_means_in_gridrec(tomopy, name, parameters):
    angles = np.linspace(0, np.pi, 256, endpoint=False)
    data = sx.phantoms.Phantom([sx.phantoms.Bell(3, -5, 3.5)], 128).radon(angles, 128)[:, None]

    def kept(algorithm):
        """The share of a small spot's peak that the filter leaves."""
        plain = tomopy.recon(data, angles, algorithm=algorithm, filter_name="ramlak")
        image = tomopy.recon(
            data, angles, algorithm=algorithm, filter_name=name, filter_par=parameters
        )
        return image.max() / plain.max()

    assert kept(ours.fbp) == pytest.approx(kept("gridrec"), abs=0.03)


def test_filter_par_without_effect_is_named(recon):
    recon(S.data, S.angles, algorithm=ours.fbp, filter_name="shepp", filter_par=[0.5, 8])
    with pytest.warns(UserWarning, match="no effect on shepp"):
        recon(S.data, S.angles, algorithm=ours.fbp, filter_name="shepp", filter_par=[0.2, 8])
