import numpy as np
import pytest
from scenes import ALL, CORRECTING, circle, stack

import spect_ext as sx

S = stack(3, uniform=True)


def spoiled(array, value):
    array = array.copy()
    array.flat[5] = value
    return array


def call(method, **changes):
    given = {
        "projections": S.data,
        "angles": S.angles,
        "attenuation": None if method == "fbp" else S.mu,
    }
    return sx.reconstruct(method=method, **given | changes)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"projections": spoiled(S.data, np.nan)}, r"projections holds 1 NaN.*\(0, 0, 5\)"),
        ({"projections": spoiled(S.data, np.inf)}, "projections holds 1 NaN or infinite"),
        ({"projections": S.data + 0j}, "projections is complex"),
        ({"projections": S.data[:, :0]}, "projections is empty"),
        ({"projections": S.data[0, 0]}, "pass a 2-D or 3-D array"),
        ({"projections": np.ma.masked_less(S.data, 1)}, "masked values"),
        (
            {"projections": S.data.swapaxes(0, 1)},
            "angles has 48 values, but projections has 3 views",
        ),
        ({"angles": spoiled(S.angles, np.nan)}, "angles holds 1 NaN"),
        ({"pixel_size": 0}, "pixel_size is 0"),
        ({"pixel_size": "1"}, "pixel_size is of type str"),
        ({"center": [1, 2]}, "center has 2 values for 3 slices"),
        ({"center": -3}, "off the detector"),
        ({"output_size": 2.5}, "output_size is 2.5"),
        ({"workers": 0}, "workers is 0"),
        ({"sharpen": True}, "sharpen is not an option"),
    ],
)
def test_every_method_refuses(method, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(method, **changes)


@pytest.mark.parametrize("method", CORRECTING)
@pytest.mark.parametrize(
    ("attenuation", "message"),
    [
        (S.mu[:2], r"\(2, 32, 32\), but the image has \(3, 32, 32\)"),
        (S.mu[:, 1:, 1:], r"\(3, 31, 31\), but the image has \(3, 32, 32\)"),
        (spoiled(S.mu, np.nan), "attenuation holds 1 NaN"),
        (S.mu / 0.15 * 1000 - 1000, "CT numbers"),
        (0.15, "one number.*uniform_map"),
    ],
)
def test_bad_maps_are_refused(method, attenuation, message):
    with pytest.raises(ValueError, match=message):
        call(method, attenuation=attenuation)


@pytest.mark.parametrize(
    ("method", "changes", "message"),
    [
        ("fbp", {"attenuation": S.mu}, "attenuation is not an option of fbp"),
        ("novikov", {"attenuation": None}, "novikov needs a map"),
        ("novikov", {"filter_name": None}, "filter_name is None"),
        ("novikov", {"cutoff": 1.5}, "above Nyquist"),
        ("novikov", {"denoise": True}, "denoise is True"),
        ("novikov", {"measured": S.data > 0}, "use noo, mlem, osem"),
        ("sart", {}, "method is 'sart'"),
        ("noo", {"exponential": True}, "pass one number"),
        ("noo", {"measured": S.data}, "other than 0 and 1"),
        ("noo", {"support": np.zeros((32, 32))}, "support is empty"),
        ("chang", {"order": 1.5}, "order is 1.5"),
        ("chang", {"order": 30}, "only to order 11"),
        ("chang", {"weights": lambda angle: S.mu}, "both were given"),
        ("osem", {"projections": S.data - 1}, "cannot be counts"),
        ("osem", {"iterations": 2.0}, "iterations is 2.0"),
        ("osem", {"iterations": 0}, "iterations is 0"),
        ("osem", {"subsets": 49}, "there are 48 views"),
        ("osem", {"scatter": -S.data}, "scatter holds negative"),
        ("osem", {"initial": 0 * S.mu}, "never moves a zero"),
        ("osem", {"initial": "mlem"}, "initial is 'mlem'"),
        ("osem", {"prior": "quadratic"}, "pass a QuadraticPrior"),
        ("osem", {"attenuation": None, "weights": lambda angle: -S.mu}, "weights holds negative"),
        ("osem", {"collimator": sx.GaussianCollimator(0, 1, [9, 9])}, "2 radii for 48 views"),
    ],
)
def test_options_are_used_or_refused(method, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(method, **changes)


def test_degrees_as_radians_warn():
    with pytest.warns(UserWarning, match="look like degrees") as caught:
        sx.project(S.truth, np.degrees(S.angles))
    assert caught[0].filename == __file__


def test_wrong_units_warn_and_impossible_depths_are_refused():
    with pytest.warns(UserWarning, match="units are likely wrong"):
        call("novikov", pixel_size=4)
    with pytest.warns(UserWarning, match="units"), pytest.raises(ValueError, match="no photon"):
        call("novikov", attenuation=np.rint(S.mu * 1e4).astype(np.uint16))


def test_truncated_data_warn():
    with pytest.warns(UserWarning, match="look truncated"):
        sx.fbp(S.data[..., 8:-8], S.angles)


def test_overflow_is_an_error():
    with pytest.raises(OverflowError, match="float64"):
        sx.project(np.full((8, 8), 3e38, np.float32), circle(4))


def test_requests_beyond_the_limits_or_the_memory_are_refused_at_once():
    with pytest.raises(ValueError, match="limit of 32,768"):
        sx.fbp(S.data, S.angles, output_size=10**6)
    with pytest.raises(MemoryError, match=r"spect_ext\.dask"):
        sx.fbp(np.broadcast_to(np.float32(0), (10**4,) * 3), circle(10**4))
    with pytest.raises(MemoryError, match="GiB"):
        sx.fbp(np.zeros((4, 5000, 4)), circle(4), output_size=30_000)
    with pytest.raises(MemoryError, match="every view"):
        sx.divergent_beam(np.zeros((2000, 2000)), circle(90_000))


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("SPECT_EXT_ISA", "mmx")
    with pytest.raises(ValueError, match="SPECT_EXT_ISA is 'mmx'"):
        call("fbp")
