"""Monte Carlo scatter against integrals, a plain photon walk, and other simulators."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scenes import circle
from scipy import ndimage
from scipy.special import ndtr

import spect_ext as sx
from spect_ext._base.messages import progress_to
from spect_ext.analysis.scatter import scatter_of_scan
from spect_ext.geometry.layout import Geometry
from spect_ext.geometry.scan import Scan
from spect_ext.physics.optics import Collimator
from spect_ext.physics.photons import BONE, WATER, Line
from spect_ext.physics.scatter import Scatterer

TC = {"energy": 140.5, "window": (126.45, 154.55)}
QUICK = {"pixel_size": 1.0, "photons": 30_000, **TC}
ANGLES = np.array([4.4, 0.0, 0.9, -3.8, 3.3, 12.0])


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def after(energy, cosine):
    return energy / (1 + energy / 511 * (1 - cosine))


def per_steradian(energy, cosine):
    """Klein and Nishina's cross-section for the electrons in a cubic cm of water."""
    kept = after(energy, cosine) / energy
    return 3.343e23 * 2.818e-13**2 / 2 * kept**2 * (kept + 1 / kept - 1 + cosine**2)


def counted(energy, line):
    sigma = line.resolution * np.sqrt(140 * energy) / 2.355
    return ndtr((line.window[1] - energy) / sigma) - ndtr((line.window[0] - energy) / sigma)


@pytest.fixture(scope="module")
def water():
    xraydb = pytest.importorskip("xraydb")
    energies = np.geomspace(20, 400, 200)
    return functools.partial(np.interp, xp=energies, fp=xraydb.material_mu("water", 1e3 * energies))


def ball(radius, middle=(0, 0, 0), shape=(49, 49, 49), pixel=0.45):
    """The share of each voxel inside, and the voxels' z, y and x."""
    z, y, x = (pixel * (i - (i.size - 1) / 2) for i in np.ogrid[tuple(map(slice, shape))])
    distance = np.sqrt((z - middle[0]) ** 2 + (-y - middle[1]) ** 2 + (x - middle[2]) ** 2)
    return np.clip((radius - distance) / pixel + 0.5, 0, 1), np.broadcast_arrays(z, -y, x)


def simulated(activity, maps, angles, line, pixel=0.45, photons=100_000, **changes):
    geometry = Geometry.of_maps(maps, angles, pixel)
    model = replace(Scatterer.checked(geometry, maps.astype(np.float32), line, None), **changes)
    return model.simulate(activity, geometry.grid, photons, 0, 1)


def point_in_a_ball(line, water, **changes):
    """Scattered over unscattered, from the middle of a ball of 10 cm."""
    maps = water(line.energy) * ball(10)[0]
    point = np.zeros(maps.shape)
    point[24, 24, 24] = 1
    scatter = simulated(point, maps, ANGLES, line, **changes)
    return scatter.sum() / len(ANGLES) / np.exp(-10 * water(line.energy))


LINES = [
    Line(70, (60, 80), 0.095),
    Line(140.5, (126.45, 154.55), 0.095),
    Line(208, (197, 229), 0.06),
    Line(400, (360, 440), 0.1),
]


@pytest.mark.parametrize("line", LINES, ids=lambda line: str(line.energy))
def test_single_scatter_in_a_ball_is_its_integral(line, water):
    r, cosine = (np.arange(200)[:, None] + 0.5) / 20, (np.arange(2000) + 0.5) / 1000 - 1
    way_out = np.sqrt(100 - r**2 * (1 - cosine**2)) - r * cosine
    energy = after(line.energy, cosine)
    survives = np.exp(-water(line.energy) * (r - 10) - water(energy) * way_out)
    integrand = per_steradian(line.energy, cosine) * survives * counted(energy, line)
    wanted = integrand.mean() * 10 * 4 * np.pi / counted(line.energy, line)
    assert point_in_a_ball(line, water, orders=1) == pytest.approx(wanted, rel=0.02)


def walked(line, water, count=150_000):
    """The same ratio from photons that leave the ball, which by symmetry any camera sees."""
    random = np.random.default_rng(0)
    place, heading = np.zeros((count, 3)), np.tile([1.0, 0, 0], (count, 1))
    energy, weight, total = np.full(count, float(line.energy)), np.ones(count), 0
    for order in range(12):
        place = place + heading * (random.exponential(size=len(energy)) / water(energy))[:, None]
        left = np.linalg.norm(place, axis=1) > 10
        total += (order > 0) * (weight * counted(energy, line))[left].sum()
        place, heading, energy, weight = (a[~left] for a in (place, heading, energy, weight))
        turned = random.normal(size=heading.shape)
        turned /= np.linalg.norm(turned, axis=1, keepdims=True)
        cosine = (turned * heading).sum(axis=1)
        weight = weight * 4 * np.pi * per_steradian(energy, cosine) / water(energy)
        heading, energy = turned, after(energy, cosine)
    return total / count / counted(line.energy, line) / np.exp(-10 * water(line.energy))


@pytest.mark.parametrize("line", [*LINES[:2], Line(150, (105, 195), 0.095)], ids=str)
def test_all_orders_agree_with_a_plain_walk(line, water):
    assert point_in_a_ball(line, water) == pytest.approx(walked(line, water), rel=0.03)


def test_the_picture_of_a_source_off_centre_is_that_of_plain_collisions(water):
    line = LINES[3]  # its narrow cone is the hardest to interpolate between azimuths
    inside, (z, y, x) = ball(10)
    source, mu = np.array([1.8, -2.7, 4.5]), water(line.energy)
    activity = ball(1.4, source)[0]
    found = simulated(activity, mu * inside, ANGLES, line, orders=1, photons=200_000)
    emitters = np.stack([z, y, x], axis=-1)[activity > 0.5]
    random = np.random.default_rng(0)
    starts = random.choice(emitters, 600_000) + random.uniform(-0.225, 0.225, (600_000, 3))
    headings = random.normal(size=starts.shape)
    headings /= np.linalg.norm(headings, axis=1, keepdims=True)
    sites = starts + headings * random.exponential(1 / mu, (len(starts), 1))
    sites, headings = (a[np.linalg.norm(sites, axis=1) < 10] for a in (sites, headings))
    edges = 0.45 * (np.arange(50) - 24.5)
    for angle, picture in zip(ANGLES[::2], found[::2], strict=True):
        toward, across = [0, np.cos(angle), -np.sin(angle)], [0, np.sin(angle), np.cos(angle)]
        cosine, along = headings @ toward, sites @ toward
        energy, way_out = after(line.energy, cosine), np.sqrt(100 - (sites**2).sum(1) + along**2)
        weights = per_steradian(line.energy, cosine) / mu * counted(energy, line)
        weights *= np.exp(-water(energy) * (way_out - along)) / counted(line.energy, line)
        wanted = np.histogram2d(sites[:, 0], sites @ across, [edges] * 2, weights=weights)[0]
        wanted *= 4 * np.pi * activity.sum() / len(starts)
        assert picture.sum() == pytest.approx(wanted.sum(), rel=0.03)
        assert error(*(ndimage.gaussian_filter(a, 2) for a in (picture, wanted))) < 0.1


def test_the_materials_follow_the_tables(water):
    import xraydb

    from spect_ext.io._maps import _BONE, _BONE_DENSITY

    energies = np.geomspace(30, 400, 30)
    bone = sum(share * xraydb.mu_elam(name, 1e3 * energies) for name, share in _BONE.items())
    assert WATER.attenuation(energies) == pytest.approx(water(energies), rel=0.006)
    assert BONE.attenuation(energies) == pytest.approx(_BONE_DENSITY * bone, rel=0.006)
    # Bone scatters as its electrons do, though at 70 keV it stops 2.6 times as much as water.
    in_water, in_bone = LINES[0].compton_coefficients(np.array([water(70), BONE.attenuation(70)]))
    assert in_bone / in_water == pytest.approx(1.78, abs=0.02)


def chest(slices=10, pixel=1.0):
    """Activity and a map of 26 by 32 cm, without symmetry."""
    shape = (slices, round(26 / pixel), round(32 / pixel))
    _, (z, y, x) = ball(1, shape=shape, pixel=pixel)
    body, lung = np.hypot((x - 1) / 13, y / 9) < 1, np.hypot(x + 5, y - 2) < 4
    maps = 0.154 * body - 0.11 * lung
    activity = body * (1 - 0.7 * lung) + 8 * (np.hypot(np.hypot(x - 6, y + 3), z - 1) < 3)
    return activity.astype(np.float32), maps.astype(np.float32)


def test_one_slice_and_a_short_stack_are_a_long_body():
    activity, maps = (array[0] for array in chest(1))
    options = QUICK | {"photons": 200_000, "collimator": sx.GaussianCollimator(0.04, 0.3, 20)}
    long = np.pad(np.tile(activity, (60, 1, 1)), [(1, 1), (0, 0), (0, 0)])
    wanted = sx.simulate_scatter(long, ANGLES, maps, **options)[:, 20:42].mean(axis=1)
    flat = sx.simulate_scatter(activity, ANGLES, maps, **options)
    short = sx.simulate_scatter(np.tile(activity, (3, 1, 1)), ANGLES, maps, **options)
    assert flat.shape == (6, 32)
    assert error(flat, wanted) < 0.025
    assert max(error(short[:, row], wanted) for row in range(3)) < 0.04


def test_an_empty_slice_ends_the_body():
    activity, maps = chest(9, 0.5)
    few, many = (
        sx.simulate_scatter(
            np.pad(activity, [(1, more), (0, 0), (0, 0)]),
            ANGLES,
            np.pad(maps, [(1, more), (0, 0), (0, 0)]),
            **QUICK | {"pixel_size": 0.5, "photons": 60_000},
        )
        for more in (1, 11)
    )
    assert few.sum() == pytest.approx(many[:, :11].sum(), rel=0.02)
    assert not many[:, 14:].any()


@pytest.mark.parametrize(("thin", "fine"), [(3, 1), (1, 4)])
def test_the_same_body_in_smaller_voxels(thin, fine):
    coarse, options = chest(), QUICK | {"photons": 150_000}
    options["collimator"] = sx.GaussianCollimator(0.02, 0.6, 20)
    wanted = sx.simulate_scatter(coarse[0], ANGLES, coarse[1], **options)
    activity, maps = (np.kron(a, np.ones((thin, fine, fine), np.float32)) for a in coarse)
    options |= {"pixel_size": 1 / fine, "slice_spacing": 1 / thin}
    found = sx.simulate_scatter(activity, ANGLES, maps, **options)
    found = found.reshape(6, 10, thin, 32, fine).mean(axis=(2, 4)) / fine
    assert found.sum() == pytest.approx(wanted.sum(), rel=0.015)
    assert error(found, wanted) < 0.06


def test_the_axis_and_the_detector_move_as_in_project():
    activity, maps = chest()
    plain = sx.simulate_scatter(activity, ANGLES, maps, **QUICK)
    activity, maps = (np.pad(a, [(0, 0), (5, 0), (0, 3)]) for a in (activity, maps))
    shifts = np.arange(10) % 3
    moved = sx.simulate_scatter(
        activity, ANGLES, maps, image_center=(17.5, 15.5), center=9 + shifts, bins=20, **QUICK
    )
    for row, shift in enumerate(shifts):
        assert error(moved[:, row], plain[:, row, 7 - shift : 27 - shift]) < 1e-3


@pytest.mark.parametrize(
    ("function", "dtype"),
    [(sx.simulate_scatter, np.float32), (sx.estimate_scatter, np.float64)],
)
def test_only_the_seed_changes_the_result(function, dtype):
    given, maps = (array.astype(dtype) for array in chest(2))
    given = given if function is sx.simulate_scatter else sx.project(given, ANGLES, maps)
    given.flags.writeable = maps.flags.writeable = False
    run = functools.partial(function, given, ANGLES, maps, **QUICK | {"photons": 140_000})
    shares = []
    with progress_to(shares.append):
        one = run(workers=1)
    assert one.dtype == dtype
    other = np.float64 if dtype is np.float32 else np.float32
    assert function(given.astype(other), ANGLES, maps, **QUICK | {"photons": 9}).dtype == other
    assert sum(shares) == pytest.approx(1)
    assert max(shares) < 0.4
    assert np.array_equal(one, run(workers=3))
    assert 0 < error(run(photons=9000, seed=1), run(photons=9000)) < 0.3


@functools.cache
def chest_scan(energy=140.5):
    activity, maps = chest()
    maps *= np.float32(WATER.attenuation(energy) / 0.154)
    line = {"energy": energy, "window": (0.9 * energy, 1.1 * energy)}
    # A narrower cone of angles counts at a higher energy, so it takes more photons.
    options = QUICK | line | {"photons": {70: 50_000, 140.5: 100_000, 364: 200_000}[energy]}
    scatter = sx.simulate_scatter(
        activity, circle(90), maps, **options | {"photons": 3 * options["photons"]}, seed=9
    )
    return sx.project(activity, circle(90), maps) + scatter, scatter, maps, options


@pytest.mark.parametrize(
    ("energy", "views", "bins"),
    [
        (70, slice(None), slice(None)),
        (364, slice(None), slice(None)),
        (140.5, slice(20, 65), slice(None)),
        (140.5, np.random.default_rng(0).permutation(90)[:25], slice(None)),
        (140.5, slice(None), slice(5, 27)),
    ],
    ids=["70 keV", "364 keV", "half", "uneven", "truncated"],
)
def test_the_estimate_finds_the_scatter_that_was_added(energy, views, bins):
    total, scatter, maps, options = chest_scan(energy)
    counts = np.random.default_rng(0).poisson(10 * total[views][..., bins])
    found = sx.estimate_scatter(counts, circle(90)[views], maps, **options) / 10
    assert found.sum() == pytest.approx(scatter[views][..., bins].sum(), rel=0.025)
    assert error(found, scatter[views][..., bins]) < 0.07


def test_each_view_may_have_its_own_exposure():
    total, scatter, maps, options = chest_scan()
    factors = np.geomspace(3, 0.5, 90)[:, None, None]
    grid = {"center": None, "output_size": (26, 32), "image_center": None, "workers": None}
    scan = Scan.checked(total * factors, circle(90), maps, pixel_size=1, **grid)
    line = Line(options["energy"], options["window"], 0.095)
    found = scatter_of_scan(scan, line, None, factors=factors.ravel(), photons=100_000)
    assert error(found / factors, scatter) < 0.06
    with pytest.raises(ValueError, match="factors has 2 values"):
        scatter_of_scan(scan, line, None, factors=[1, 2])


def test_a_source_beside_the_body_is_not_put_into_it():
    activity, maps = (array[0] for array in chest(1))
    activity[1, 18] = activity.sum() / 3
    grid = {"center": 14.3, "image_center": (12, 16.5)}
    scatter = sx.simulate_scatter(activity, circle(40), maps, **QUICK, **grid, seed=1)
    total = sx.project(activity, circle(40), maps, **grid) + scatter
    assert error(sx.estimate_scatter(total, circle(40), maps, **QUICK, **grid), scatter) < 0.07


def test_few_counts_and_none():
    total, scatter, maps, _ = chest_scan()
    counts = np.random.default_rng(0).poisson(total * 300 / total.sum())
    share = sx.estimate_scatter(counts, circle(90), maps, **QUICK).sum() / counts.sum()
    assert share == pytest.approx(scatter.sum() / total.sum(), rel=0.15)
    assert not sx.estimate_scatter(0 * counts, circle(90), maps, **QUICK).any()
    assert not sx.estimate_scatter(counts, circle(90), 0 * maps, **QUICK).any()
    assert not sx.simulate_scatter(0 * maps, ANGLES, maps, **QUICK).any()
    # Rows that count nothing, over slices of air.
    present = (np.arange(10) > 3)[:, None]
    found = sx.estimate_scatter(total * present, circle(90), maps * present[..., None], **QUICK)
    assert not found[:, :4].any()
    assert 0.5 < found[:, 4:].sum() / scatter[:, 4:].sum() < 1


class Slits(Collimator):
    def _optics(self, geometry, flat):
        raise NotImplementedError


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"energy": 159}, "energy is 159 keV, outside the window"),
        ({"energy": 0.1405}, "from 70 to 400 keV"),
        ({"window": 0.2}, "window is 0.2; pass its lower and upper"),
        ({"window": (154, 126)}, "lower and upper"),
        ({"energy_resolution": 9.5}, "energy_resolution is 9.5.*0.095"),
        ({"pixel_size": 4.42, "times": 0.1}, "pixel_size is 4.42.*cm"),
        ({"slice_spacing": 4.42}, "slice_spacing is 4.42.*cm"),
        ({"pixel_size": 0.5, "times": 0.1}, "cannot be cm"),
        ({"pixel_size": 0.01, "times": 100}, "cannot be cm"),
        ({"pixel_size": 2.5, "times": 0.4}, "cannot be cm"),
        ({"collimator": sx.GaussianCollimator(0.02, 1, 200)}, "radius of 200.*cm"),
        ({"collimator": sx.GaussianCollimator(0.02, 1, [20, 20])}, "2 radii for 6 views"),
        ({"collimator": Slits()}, "collimator is a Slits"),
        ({"photons": 0}, "photons is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"sign": -1}, "(activity|projections) holds negative"),
        ({"times": None}, "attenuation is None"),
    ],
)
@pytest.mark.parametrize("function", [sx.simulate_scatter, sx.estimate_scatter])
def test_bad_input(function, changes, message):
    given, maps = chest(2)
    given = given if function is sx.simulate_scatter else np.ones((6, 2, 32))
    options = QUICK | changes
    sign, times = options.pop("sign", 1), options.pop("times", 1)
    with pytest.raises(ValueError, match=message):
        function(sign * given, ANGLES, times and times * maps, **options)


def test_a_map_that_may_be_per_pixel_is_warned_of():
    activity, maps = chest(2)
    with pytest.warns(UserWarning, match="water has 0.15\\d /cm"):
        sx.simulate_scatter(activity, ANGLES, 0.44 * maps, **QUICK)


def test_the_simulated_cameras_torso(data_dir):
    scan = np.load(data_dir / "simulated-camera/torso.npz")
    primary, scatter = (15 * scan[name].astype(np.float32) for name in ("primary", "scatter"))
    counts = np.random.default_rng(0).poisson(primary + scatter)
    holes = sx.GaussianCollimator.from_holes(0.111, 2.405, 0.38, scan["radii"])
    found = sx.estimate_scatter(
        counts, scan["angles"], scan["attenuation"], pixel_size=0.442, collimator=holes, **TC
    )
    assert error(found, scatter) < 0.06
    assert found.sum() == pytest.approx(scatter.sum(), rel=0.02)
