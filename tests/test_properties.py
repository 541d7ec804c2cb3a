"""Seeded cases over sizes, layouts, angles and centres."""

import functools

import numpy as np
import pytest
from scenes import ALL, assert_close, circle, stack

import spect_ext as sx
from spect_ext.methods.table import METHODS

SIZES = (1, 2, 3, 5, 7, 8, 13, 16, 17, 31, 37, 64, 67)


def angles_from(rng):
    views = rng.choice((1, 2, 3, 7, 12, 29))
    eighths = np.pi / 4 * rng.integers(-8, 9, views)
    return rng.choice(
        [rng.uniform(-7, 7, views), eighths, eighths.astype(np.float32), circle(views)]
    )


def case(seed):
    rng = np.random.default_rng(seed)
    slices, (rows, columns, bins) = rng.choice((1, 2, 3, 17)), rng.choice(SIZES, 3)
    shape, angles = (slices, rows, columns), angles_from(rng)
    holes = rng.random(shape) < rng.choice((0.02, 0.5, 1))
    options = {
        "center": rng.uniform(0, bins, slices) if seed % 2 else None,
        "image_center": rng.uniform(0, (rows - 1, columns - 1)) if seed % 3 == 0 else None,
        "workers": rng.integers(1, 5),
    }
    if seed % 5 == 0:
        options["weights"] = rng.normal(size=(len(angles), *shape))
    elif seed % 5 < 4:
        options["attenuation"] = holes * rng.random(shape) * rng.choice((0.05, 3))
    if seed % 4 == 0:
        options["collimator"] = sx.GaussianCollimator(0.04, 0.3, rng.uniform(5, 50, len(angles)))
    image = rng.normal(size=shape) * (rng.random(shape) < rng.choice((0.05, 1)))
    return image, rng.normal(size=(len(angles), slices, bins)), angles, options


pytestmark = pytest.mark.filterwarnings("ignore:attenuation gives an optical depth")


@pytest.mark.parametrize("seed", range(120))
def test_backproject_is_the_transpose(isa, seed):
    image, data, angles, options = case(seed)
    forward = sx.project(image, angles, bins=data.shape[-1], **options)
    back = sx.backproject(data, angles, output_size=image.shape[1:], **options)
    scale = np.linalg.norm(forward) * np.linalg.norm(data)
    assert abs(np.vdot(forward, data) - np.vdot(image, back)) <= 1e-11 * scale + 1e-14


@pytest.mark.parametrize("seed", range(40))
def test_projection_is_linear_and_alike_in_both_precisions(isa, seed):
    image, data, angles, options = case(seed)

    def project(activity):
        return sx.project(activity, angles, bins=data.shape[-1], **options)

    other = np.random.default_rng(seed).random(image.shape)
    assert_close(project(2 * image - other), 2 * project(image) - project(other), 1e-11)
    assert np.allclose(project(other.astype(np.float32)), project(other), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_a_turned_object_gives_the_same_projections(seed):
    rng = np.random.default_rng(seed)
    image, angles = rng.random(rng.choice(SIZES, 2)), angles_from(rng)
    mu = 0.1 * rng.random(image.shape)
    turned = sx.project(np.rot90(image), angles.astype(float) + np.pi / 2, np.rot90(mu))
    assert_close(turned, sx.project(image, angles, mu), 1e-9)


def unaligned(array):
    return np.frombuffer(b"x" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


LAYOUTS = {
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "slices last": lambda a: np.moveaxis(np.moveaxis(a, 0, -1).copy(), -1, 0),
    "big-endian": lambda a: a.astype(a.dtype.newbyteorder(">")),
    "read-only and unaligned": unaligned,
    "field of a record": lambda a: np.rec.fromarrays([a, np.zeros(a.shape, np.uint8)])["f0"],
    "list": lambda a: a.tolist(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("method", [*ALL, "project", "backproject"])
@pytest.mark.filterwarnings("ignore:attenuation is not uniform", "ignore:projections do not fall")
def test_memory_layout_does_not_matter_and_input_is_kept(method, layout):
    rng = np.random.default_rng(0)
    given = [rng.random((3, 19, 19) if method == "project" else (12, 3, 19)), circle(12)]
    given += [] if method == "fbp" else [0.1 * rng.random((3, 19, 19))]
    changed = [LAYOUTS[layout](array) for array in given]
    solve = getattr(sx, method)
    if method == "pml":
        solve = functools.partial(solve, prior=sx.QuadraticPrior(30), tolerance=0.1)
    assert_close(solve(*changed), solve(*[a.copy() for a in given]), 1e-12)
    assert all(np.array_equal(a, b) for a, b in zip(changed, given, strict=True))


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ("f2", "f4"),
        ("f4", "f4"),
        (">f4", "f4"),
        ("f8", "f8"),
        ("u2", "f8"),
        ("i8", "f8"),
        ("?", "f8"),
    ],
)
def test_precision_follows_the_data(given, wanted):
    image = np.pad(np.ones((3, 3)), 4).astype(given)
    data = sx.project(image, circle(8), np.zeros((11, 11)))
    assert data.dtype == wanted
    assert sx.novikov(data.astype(given), circle(8), np.zeros((11, 11))).dtype == wanted


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("size", [1, 2, 3, 5, 11])
@pytest.mark.parametrize("views", [4, 7])
@pytest.mark.filterwarnings("ignore:projections do not fall", "ignore:pml is still")
def test_tiny_sizes_give_finite_images(isa, method, size, views):
    options = {} if method == "fbp" else {"attenuation": np.full((size, size), 0.1)}
    options |= {"denoise": "wiener"} if METHODS[method].analytic else {}
    image = sx.reconstruct(np.ones((views, 2, size)), circle(views), method=method, **options)
    assert image.shape == (2, size, size)
    assert np.isfinite(image).all()
    assert image.any()


@pytest.mark.parametrize("method", [sx.osem, sx.pml])
@pytest.mark.parametrize(("inside", "outside"), [(2e-12, 1e-20), (5e14, 1e20)])
def test_iterations_take_any_unit_or_warn(method, inside, outside):
    s = stack(3)

    def solved(peak):
        data, prior = s.data * (peak / float(s.data.max())), sx.RelativeDifferencePrior(0.1)
        return method(data, s.angles, s.mu, pixel_size=s.pixel, prior=prior) / peak

    assert_close(solved(inside), solved(1), 1e-3)
    with pytest.warns(UserWarning, match="projections reaches 1e.20.*another unit"):
        solved(outside)


@pytest.mark.parametrize(("dtype", "unit"), [(np.float32, 1e-33), (np.float64, 1e200)])
def test_the_filters_take_any_unit(dtype, unit):
    s = stack(3)
    counts = np.random.default_rng(0).poisson(5 * s.data).astype(dtype)
    plain, scaled = (
        sx.chang(data, s.angles, s.mu, pixel_size=s.pixel, denoise="wiener+image")
        for data in (counts, counts * unit)
    )
    assert_close(scaled / unit, plain, 1e-3)
