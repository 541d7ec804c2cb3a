import numpy as np
import pytest
from scenes import circle
from scipy import ndimage, signal

import spect_ext as sx
from spect_ext import phantoms

SHAPE, PIXEL, SPACING = (21, 30, 26), 0.1, 0.13


def seen_from_the_hole(index, angle, radius):
    """A voxel's place across the bins, along the axis, and from the hole's plane."""
    z, y, x = (np.array(index) - (np.array(SHAPE) - 1) / 2) * (SPACING, -PIXEL, PIXEL)
    cos, sin = np.cos(angle), np.sin(angle)
    return x * cos + y * sin, z, radius - (y * cos - x * sin)


def project_point(index, angles, pinhole, mu=None, dtype=float, **options):
    point = np.zeros(SHAPE, dtype)
    point[index] = 1
    return sx.project(
        point, angles, mu, pixel_size=PIXEL, slice_spacing=SPACING, collimator=pinhole, **options
    )


@pytest.mark.parametrize("index", [(10, 15, 13), (2, 4, 20), (18, 25, 3)])
@pytest.mark.parametrize("bin_size", [0.06, 0.3])
def test_a_point_lands_where_it_should(isa, index, bin_size):
    angles, radii = np.radians([0, 45, 110, 200, 305]), np.array([3, 3.2, 3.4, 3, 3.1])
    pinhole = sx.Pinhole(0.1, radii, 3.5, bin_size, (131, 140))
    data = project_point(index, angles, pinhole, dtype=np.float32, center=68.3)
    assert data.dtype == np.float32
    for view, angle, radius in zip(data, angles, radii, strict=True):
        s, z, h = seen_from_the_hole(index, angle, radius)
        place = np.array([65, 67.8]) - 3.5 / bin_size * np.array([z, s]) / h
        assert ndimage.center_of_mass(view) == pytest.approx(place, abs=0.05)
        assert view.sum() == pytest.approx(0.01 * h / 16 / np.linalg.norm([s, z, h]) ** 3, rel=0.01)


def test_attenuation_follows_the_slanted_ray():
    z, y, x = np.indices(SHAPE)
    mu = 1.2 * np.exp(-((z - 14) ** 2 + (y - 12) ** 2 + (x - 15) ** 2) / 50)
    angles, pinhole, index = circle(7, 10), sx.Pinhole(0.1, 3, 3, 0.1, (90, 90)), (18, 17, 9)
    kept = project_point(index, angles, pinhole, mu) / project_point(index, angles, pinhole).sum(
        axis=(1, 2), keepdims=True
    )
    for share, angle in zip(kept.sum(axis=(1, 2)), angles, strict=True):
        hole = np.array([10, 14.5 - 30 * np.cos(angle), 12.5 - 30 * np.sin(angle)])
        path = np.linspace(index, hole, 2000).T
        length = np.linalg.norm((hole - index) * (SPACING, PIXEL, PIXEL))
        depth = ndimage.map_coordinates(mu, path, order=3).mean() * length
        assert share == pytest.approx(np.exp(-depth), rel=0.02)


@pytest.mark.parametrize("row", [3, 26])
@pytest.mark.parametrize(("diameter", "fwhm"), [(0.1, 0.5), (0.6, 0.0), (0.4, 0.3)])
def test_the_spot_is_the_hole_s_shadow_blurred_by_the_crystal(row, diameter, fwhm):
    pinhole = sx.Pinhole(diameter, 4, 4, 0.1, (61, 61), fwhm)
    (view,) = project_point((10, row, 13), [0], pinhole)
    s, _, h = seen_from_the_hole((10, row, 13), 0, 4)
    fine = (np.arange(610) - 304.5) / 100
    spot = np.hypot(fine[:, None], fine + 4 * s / h) <= diameter * (1 + 4 / h) / 2
    spot = ndimage.uniform_filter(
        spot / spot.sum(), np.rint(400 / h * np.array([SPACING, PIXEL])).astype(int)
    )
    wanted = ndimage.gaussian_filter(spot, fwhm / 0.023548).reshape(61, 10, 61, 10).sum(axis=(1, 3))
    assert phantoms.error(view / view.sum(), wanted) < 0.1


def test_nothing_passes_outside_the_cone():
    index = (20, 14, 22)
    s, z, h = seen_from_the_hole(index, 0, 3)
    cone = 2 * np.arctan(np.hypot(s, z) / h)
    free, wider, narrower = (
        project_point(index, [0], sx.Pinhole(0.1, 3, 3, 0.1, (60, 60), opening=opening)).sum()
        for opening in (None, cone + 0.2, cone - 0.2)
    )
    assert (wider, narrower) == (pytest.approx(free), 0)


def test_the_grid_comes_from_the_size_the_map_or_the_detector():
    data, angles = np.ones((4, 20, 24)), circle(4)
    options = {"pixel_size": 0.1, "collimator": sx.Pinhole(0.1, 3, 6, 0.1)}
    assert sx.backproject(data, angles, **options).shape == (10, 12, 12)
    assert sx.backproject(data, angles, output_size=9, **options).shape == (10, 9, 9)
    assert sx.backproject(data, angles, output_size=(5, 8, 9), **options).shape == (5, 8, 9)
    assert sx.osem(data, angles, np.zeros((7, 15, 13)), **options).shape == (7, 15, 13)
    assert sx.osem(data, angles, np.zeros((15, 13)), **options).shape == (10, 15, 13)
    assert sx.project(np.ones((10, 12, 12)), angles, **options).shape == data.shape
    with pytest.raises(ValueError, match="pass one integer or"):
        sx.backproject(data, angles, output_size=(5, 8, 9))


def test_mlem_finds_the_absolute_activity():
    z, y, x = np.indices((14, 20, 20))
    truth = 50 * np.exp(-((z - 8) ** 2 + (y - 7) ** 2 + (x - 11) ** 2) / 10)
    mu, angles = 0.4 * (np.hypot(y - 9.5, x - 9.5) < 9), circle(24)
    options = {"pixel_size": 0.1, "collimator": sx.Pinhole(0.1, 2.5, 4, 0.12, (30, 40), 0.1)}
    data = sx.project(truth, angles, mu, **options)
    assert phantoms.error(sx.mlem(data, angles, mu, iterations=25, **options), truth) < 0.05


def test_bad_input_is_refused():
    angles, ones, near = circle(8), np.ones((4, 32, 32)), sx.Pinhole(0.5, 10, 10, 1)
    for call, message in [
        (lambda: sx.project(ones, angles, collimator=near), "hole inside the image's support"),
        (lambda: sx.Projector(ones.shape, angles, collimator=near), "hole inside the image's"),
        (lambda: sx.osem(ones, angles[:4], 0.1 * ones, collimator=near), "hole inside the body"),
        (lambda: sx.project(ones[0, :8, :8], angles, collimator=near), "arrays are 2-D"),
        (lambda: sx.osem(ones, angles[:4], collimator=near, center=np.arange(32)), "has one"),
        (
            lambda: sx.osem(ones, angles[:4], collimator=sx.Pinhole(1, 30, 9, 1, (4, 4))),
            r"\(4, 4\)",
        ),
        (lambda: sx.Pinhole(1, 30, 9, 1, 64), r"pass \(rows, bins\)"),
        (lambda: sx.Pinhole(3, 2.8, 3, 1), "diameter is 3"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_three_simulated_lines(data_dir):
    folder = data_dir / "pinhole-lines"
    counts = np.fromfile(folder / "input.s", "<f4").reshape(91, 104, 104)[:, 40:-40]
    mu = np.fromfile(folder / "attmap.v", "<f4").reshape(120, 92, 92)[40:-40]
    pinhole = sx.Pinhole(0.1, 2.805, 2.8, 0.1, intrinsic_fwhm=0.085)
    angles = np.radians(180 + 3 * np.arange(91))
    image = sx.osem(counts, angles, mu[:, ::-1], pixel_size=0.05, collimator=pinhole, iterations=2)
    middle = image[14:26].sum(axis=0)
    for place in [(45.5, 45.5), (65.5, 45.5), (45.5, 25.5)]:
        top, left = (int(index) - 5 for index in place)
        line = middle[top : top + 12, left : left + 12]
        assert ndimage.center_of_mass(line) == pytest.approx((5.5, 5.5), abs=0.35)
        for profile in (line.sum(axis=0), line.sum(axis=1)):
            assert 0.5 * signal.peak_widths(profile, [profile.argmax()])[0] < 1.9
