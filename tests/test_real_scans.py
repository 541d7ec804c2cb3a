"""Other people's scans, in the folder that SPECT_EXT_DATA names."""

import shutil

import numpy as np
import pytest
from scanner_files import assert_degrees
from scenes import circle, radii
from scipy import ndimage
from scipy.io import loadmat

import spect_ext as sx
from spect_ext import io, phantoms

CM = 0.332 * radii(128)


@pytest.fixture(scope="module")
def simset(data_dir):
    return io.read_projections(data_dir / "simset-cylinder/input.hs")


def centre_to_rim(volume):
    uniform = volume[10:17].mean(axis=0)
    return uniform[CM < 3].mean() / uniform[(CM > 6) & (CM < 8)].mean()


def rod_contrasts(volume):
    """Of the six rods, which stand on a hexagon, against the water around them."""
    section = volume[28:37].mean(axis=0)
    angles = np.radians(60 * np.arange(6))
    places = 63.5 + 20.6 * np.array([np.sin(angles), np.cos(angles)])
    values = ndimage.map_coordinates(ndimage.uniform_filter(section, 2), places + 0.5, order=1)
    return 1 - values / np.median(section[CM < 9])


def test_the_cylinder_becomes_flat_and_shows_its_rods(cli, data_dir, simset):
    cli(
        "reconstruct",
        data_dir / "simset-cylinder/input.hs",
        "--uniform-attenuation",
        0.12,
        "-o",
        "out.npy",
    )
    assert centre_to_rim(sx.fbp(simset.projections, simset.angles)) == pytest.approx(0.78, abs=0.01)
    assert centre_to_rim(np.load("out.npy")) == pytest.approx(1, abs=0.05)
    assert rod_contrasts(np.load("out.npy")).min() > 0.1


@pytest.mark.parametrize("method", [sx.noo, sx.rullgard])
@pytest.mark.parametrize("first", [0, 45])
def test_half_of_the_cylinders_views_are_enough(simset, method, first):
    data, angles = simset.projections[first : first + 60], simset.angles[first : first + 60]
    mu = sx.uniform_map(data, angles, 0.12)
    image = method(data, angles, mu, pixel_size=simset.pixel_size, denoise="wiener")
    assert centre_to_rim(image) == pytest.approx(1, abs=0.06)
    assert rod_contrasts(image).min() > 0.1


def test_modelling_the_collimator_deepens_the_rods(simset):
    mu, blur = 0.12 * (CM < 10.5), sx.GaussianCollimator(0.0163, 0.1466, simset.radii)
    plain, modelled = (
        rod_contrasts(
            sx.osem(simset.projections, simset.angles, mu, pixel_size=0.332, collimator=c)
        )
        for c in (None, blur)
    )
    assert modelled.mean() > plain.mean() + 0.01


@pytest.fixture(scope="module")
def y90(data_dir):
    """Counts, angles and the map."""
    both = loadmat(next((data_dir / "y90-shell").glob("*.mat")))["concat"].T.astype(np.float32)
    return both[:, 80:139], circle(128), np.maximum(sx.fbp(both[:, :59], circle(128)), 0)


def ring_and_streaks(volume):
    """The ring over its middle, and the noise outside the tank over the ring."""
    section = volume[28:33].mean(axis=0)
    smooth = ndimage.gaussian_filter(section, 1)
    hot = smooth > 0.6 * smooth[radii(128) < 30].max()
    middle = ndimage.center_of_mass(hot & (radii(128) < 30))
    distance = np.hypot(*(np.indices(hot.shape) - np.reshape(middle, (2, 1, 1))))
    profile = ndimage.mean(section, np.rint(distance), np.arange(20))
    return profile.max() / profile[:2].mean(), volume[30][
        (radii(128) > 45) & (radii(128) < 60)
    ].std() / profile.max()


def test_the_measured_shell_is_a_ring_through_tomopy(tomopy, y90):
    counts, angles, mu = y90
    image = tomopy.recon(counts, angles, algorithm=sx.tomopy.novikov, options={"attenuation": mu})
    assert ring_and_streaks(image)[0] > 1.5


@pytest.mark.parametrize("method", [sx.novikov, sx.chang])
def test_the_filter_keeps_the_ring_and_loses_the_streaks(y90, method):
    plain, filtered = (ring_and_streaks(method(*y90, denoise=d)) for d in (None, "wiener"))
    assert filtered[0] > 1.5
    assert filtered[1] < plain[1] / 3


def test_check_picks_the_shells_sense(y90):
    counts, angles, mu = y90
    right, wrong = (sx.check_consistency(counts, sense * angles, mu).best for sense in (1, -1))
    assert (right.reverse, wrong.reverse) == (False, True)


def small_animal(cli, data_dir, name):
    said = cli("reconstruct", next((data_dir / "small-animal").glob(f"{name}*")), "-o", "out.npy")
    assert "708.75°" in said.err
    volume = np.load("out.npy")
    totals = volume.sum(axis=(1, 2))
    section = volume[totals > totals.max() / 2].mean(axis=0)
    return section > section.max() / 2


def test_the_small_animal_line_is_a_line(cli, data_dir):
    bright = small_animal(cli, data_dir, "tomo_res")
    assert ndimage.label(bright)[1] == 1
    assert bright.sum() < 20


def test_the_small_animal_cylinder_is_round_and_full(cli, data_dir):
    bright = small_animal(cli, data_dir, "uniformity")
    distance = np.hypot(
        *(np.indices(bright.shape) - np.reshape(ndimage.center_of_mass(bright), (2, 1, 1)))
    )
    assert bright.sum() > 200
    assert phantoms.error(bright, distance < np.sqrt(bright.sum() / np.pi)) < 0.3


def test_a_reconstruction_is_a_volume_and_not_a_scan(cli, data_dir):
    path = data_dir / "reconstructed/Jaszack.dcm"
    assert "reconstructed volume" in cli("reconstruct", path, "-o", "a.npy", status=2).err
    assert np.linalg.det(io.read_volume(path).affine) < 0


def with_empty_data(data_dir, folder, name, data_file, shape):
    source = data_dir / "interfile-headers" / name
    shutil.copytree(source.parent, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    folder.chmod(0o700)
    with (folder / data_file).open("wb") as file:
        file.truncate(4 * np.prod(shape))
    return folder / source.name


@pytest.mark.parametrize(
    ("name", "data_file", "shape", "first", "cm"),
    [
        (
            "earl-measured/EARL_NEMA_128_EM_en_1_Lu177_EM.hdr",
            "EARL_NEMA_128_tomo_em.s",
            (128, 128),
            0.04,
            0.441974,
        ),
        (
            "earl-measured/EARL_NEMA_128_tomo_tew.hs",
            "EARL_NEMA_128_tomo_tew.s",
            (128, 128),
            0,
            0.441974,
        ),
        (
            "earl-measured/earl_tc99m_em_en_1_Tc99m_EM.hdr",
            "earl_tc99m_em.s",
            (256, 256),
            0.75,
            0.220774,
        ),
        ("earl-simind/nema_tc99m_tot_w2.h00", "nema_tc99m_tot_w2.a00", (256, 256), 0, 0.22077),
        ("earl-simind/nema_tc99m_tot_w1.hs", "nema_tc99m_tot_w1.a00", (256, 256), 0, 0.22077),
        ("stir/SPECT_test_Interfile_header.hs", "SPECT_test_Interfile_header.s", (47, 111), 0, 0.3),
    ],
)
@pytest.mark.filterwarnings("ignore:.*rewritten for STIR")
def test_public_headers(data_dir, tmp_path, name, data_file, shape, first, cm):
    scan = io.read_projections(with_empty_data(data_dir, tmp_path, name, data_file, (120, *shape)))
    assert scan.projections.shape == (120, *shape)
    assert scan.pixel_size == pytest.approx(cm)
    assert_degrees(scan.angles, first - 3 * np.arange(120))
    assert 5 < scan.radii.min() <= scan.radii.max() < 40


def test_the_pinhole_header_is_refused_by_name(data_dir):
    with pytest.raises(io.FileFormatError, match="pinhole"):
        io.read_projections(data_dir / "interfile-headers/stir/pinhole_input.hs")
