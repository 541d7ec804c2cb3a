"""What must hold whichever method is chosen."""

import numpy as np
import pytest
from scenes import (
    ALL,
    ANALYTIC,
    CORRECTING,
    GENTLE_PRIOR,
    UNIFORM,
    assert_close,
    centroid,
    circle,
    lopsided,
    options_for,
    radii,
    rounding,
    scene,
    stack,
)  # fmt: skip

import spect_ext as sx
import spect_ext.skimage
import spect_ext.tomopy
from spect_ext import phantoms
from spect_ext.phantoms import Bell, Ellipse, Phantom


def solve(method, s, **changes):
    given = {"projections": s.data, "angles": s.angles} | options_for(method, s) | changes
    return sx.reconstruct(method=method, **given)


@pytest.mark.parametrize("method", CORRECTING)
def test_a_mirrored_map_does_clearly_worse(method):
    s = scene(lopsided(uniform=method in UNIFORM), 64, circle(64))
    right, mirrored = (solve(method, s, attenuation=mu) for mu in (s.mu, s.mu[:, ::-1]))
    assert phantoms.error(right, s.truth, s.mu > 0) < 0.17
    assert phantoms.error(mirrored, s.truth, s.mu > 0) > 1.4 * phantoms.error(
        right, s.truth, s.mu > 0
    )


@pytest.mark.parametrize("method", ALL)
def test_the_order_of_the_views_and_whole_turns_do_not_matter(method):
    s = stack(2, uniform=True)
    for order in (np.random.default_rng(0).permutation(48), np.roll(np.arange(48), 7)[::-1]):
        angles = s.angles[order] - 2 * np.pi * (order % 2)
        assert_close(
            solve(method, s, projections=s.data[order], angles=angles), solve(method, s), 1e-4
        )


@pytest.mark.parametrize("method", ALL)
def test_the_start_angle_hardly_matters(method):
    one, other = (
        scene(lopsided(uniform=True), 64, a) for a in (circle(128), circle(128, 101, -360))
    )
    assert phantoms.error(solve(method, one), solve(method, other), one.mu > 0) < 0.05


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize(("views", "field"), [(32, 1), (90, 32), (301, 500)])
def test_a_unit_disc_gives_one(method, views, field):
    mu = 0 if method == "fbp" else 3 / field
    s = scene(
        Phantom([Ellipse(0.02 * field, 0, 0.4 * field, 0.4 * field, 0, 1, mu)], field),
        48,
        circle(views),
    )
    assert solve(method, s)[radii(48) < 14].mean() == pytest.approx(1, abs=0.015)


def through_tomopys_contract(method, data, angles, **options):
    recon = np.full((1, data.shape[1], data.shape[1]), 1e-6, np.float32)
    center = np.full(1, data.shape[1] / 2, np.float32)
    algorithm = getattr(spect_ext.tomopy, method)
    return algorithm(
        data[None].astype(np.float32), center, recon, angles.astype(np.float32), options=options
    )[0]


@pytest.mark.parametrize("method", CORRECTING)
@pytest.mark.parametrize("size", [40, 41])
def test_a_point_lands_in_its_place_in_each_front_end(method, size):
    phantom = Phantom([Ellipse(0, 0, 16, 16, 0, 0, 0.03), Bell(5.3, -7.6, 3.5)], size)
    s = scene(phantom, size, circle(96, 3))
    place, more = np.array([7.6, 5.3]), {"prior": GENTLE_PRIOR} if method == "pml" else {}
    for image in (
        solve(method, s),
        through_tomopys_contract(method, s.data, s.angles, attenuation=s.mu, **more),
    ):
        assert np.abs(centroid(image) - (size - 1) / 2 - place).max() < 0.05

    data = phantom.attenuated_radon(s.angles, size, center=size // 2 + 0.5)
    half = size // 2 - (size - 1) / 2
    mu = Phantom([Ellipse(half, -half, 16, 16, 0, 0, 0.03)], size).attenuation(size)
    image = getattr(spect_ext.skimage, f"iradon_{method}")(
        data.T, np.degrees(s.angles), attenuation=mu, **more
    )
    assert np.abs(centroid(image) - size // 2 - place).max() < 0.05


@pytest.mark.parametrize("method", CORRECTING)
def test_all_front_ends_give_one_answer(method, cli):
    s = scene(lopsided(uniform=True), 33, circle(40))
    wanted, options = solve(method, s), options_for(method, s)
    assert_close(through_tomopys_contract(method, s.data, s.angles, **options), wanted, 1e-4)
    image = getattr(spect_ext.skimage, f"iradon_{method}")(
        s.data.T, np.degrees(s.angles), **options
    )
    assert_close(image, wanted * (radii(33) <= 16), 1e-9)
    np.save("scan.npy", s.data)
    np.save("map.npy", s.mu)
    flags = ["--denoise", "none"] * (method in ANALYTIC) + [
        "--method",
        method,
        "--pixel-size",
        s.pixel,
    ]
    flags += ["--prior", "relative-difference", "--beta", 0.3] * (method == "pml")
    cli(
        "reconstruct", "scan.npy", "--arc", 360, "--attenuation", "map.npy", "-o", "out.npy", *flags
    )
    assert_close(np.load("out.npy")[0], wanted, 1e-9)


@pytest.mark.parametrize("method", ALL)
def test_fractional_centres_for_each_slice(method):
    phantom, centers = lopsided(uniform=True), [32, 29.6, 35.25]
    s = scene(phantom, 64, circle(64))
    data = np.stack([phantom.attenuated_radon(s.angles, 64, center=c) for c in centers], axis=1)
    for image in solve(method, s, projections=data, center=centers):
        assert phantoms.error(image, solve(method, s), s.mu > 0) < 0.08


@pytest.mark.parametrize("method", ALL)
def test_a_volume_is_its_slices_on_any_threads(method):
    s = stack(5, uniform=True)
    volume = solve(method, s, workers=1)
    assert volume.dtype == np.float32
    for workers in (2, 7):
        assert np.array_equal(solve(method, s, workers=workers), volume)
    for i in (0, 3):
        maps = {} if method == "fbp" else {"attenuation": s.mu[i]}
        assert_close(
            solve(method, s, projections=s.data[:, i], **maps), volume[i], rounding(method)
        )


@pytest.mark.parametrize("method", CORRECTING)
def test_a_2d_map_serves_every_slice_and_an_empty_slice_is_empty(method):
    s = stack(2, uniform=True)
    image = solve(method, s, projections=s.data * [[1], [0]], attenuation=s.mu[0])
    assert_close(image[0], solve(method, s)[0], rounding(method))
    assert not image[1].any()


@pytest.mark.parametrize("method", ALL)
def test_every_instruction_set_gives_one_answer(method, isa, monkeypatch):
    s = stack(2, 37, uniform=True)
    found = solve(method, s)
    monkeypatch.setenv("SPECT_EXT_ISA", "baseline")
    assert_close(found, solve(method, s, projections=s.data.astype(float)), 1e-4)


@pytest.mark.parametrize("method", ALL)
def test_a_turned_object_gives_a_turned_image(method):
    s = stack(2, 33, uniform=True)
    maps = {} if method == "fbp" else {"attenuation": np.rot90(s.mu, axes=(1, 2))}
    turned = solve(method, s, angles=s.angles + np.pi / 2, **maps)
    # Chords and subsets start from the first view round the circle, which is now another.
    limit = 0.1 if method in ("noo", "rullgard", "osem") else rounding(method, 1e-3)
    assert phantoms.error(turned, np.rot90(solve(method, s), axes=(1, 2))) < limit


@pytest.mark.parametrize("method", ANALYTIC)
def test_analytic_methods_are_linear(method):
    s = stack(2, uniform=True)
    one, other = s.data.astype(float), phantoms.poisson(s.data.astype(float), 1e4, seed=0)
    tight = {"tolerance": 1e-11} if method == "chang" else {}
    images = [solve(method, s, projections=data, **tight) for data in (one, other, 3 * one - other)]
    assert_close(images[2], 3 * images[0] - images[1], 1e-8)


@pytest.mark.parametrize("method", ALL)
def test_a_smaller_output_is_the_middle_of_the_image(method):
    s = scene(lopsided(uniform=True), 32, circle(96))
    assert_close(solve(method, s, output_size=(20, 24)), solve(method, s)[6:-6, 4:-4], 1e-9)
