"""Remakes the pictures in docs/pictures, and the output that the pages show.

    python docs/make_pictures.py [PAGE.md ...]

A page's examples run in an empty folder. Each picture that they save is kept if the page shows it.
The two pictures that no example makes are drawn here.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse, Patch
from PIL import Image

import spect_ext as sx
from spect_ext.cli import main as command

DOCS = Path(__file__).resolve().parent
sys.path.insert(0, str(DOCS.parent / "tests"))

from manual_pages import PAGES, PICTURE, STAND_INS, examples_of, run  # noqa: E402

GREEN, GREY, BLUE, RED = "#a6d9a0", "#dddddd", "#35608f", "#c0392b"


def before_and_after():
    """A simulated study at a clinical size, by filtered backprojection and by `quantify`."""
    assert command(["simulate", "--study", "-o", "torso"]) == 0
    scan = sx.io.read_projections("torso/scan.dcm")
    mu = sx.io.attenuation_from_ct("torso/ct", scan)
    after = sx.quantify(scan, mu, sensitivity=90, collimator="siemens-lehr").image.values / 1e3
    truth = sx.io.read_volume("torso/truth.nii.gz").values / 1e3
    before = sx.fbp(scan.projections, scan.angles, filter_name="hann", cutoff=0.6)
    before *= truth.sum() / before.sum()  # it has no units, and would otherwise be nearly black

    figure = Figure(figsize=(10.4, 4.5), layout="constrained")
    volumes = {
        "Before: filtered backprojection\n(scaled up to the true total)": before,
        "After: spect-ext quantify": after,
        "The truth": truth,
    }
    panels = figure.subplots(2, 3, height_ratios=(72, len(truth)))
    for column, (title, volume) in zip(panels.T, volumes.items(), strict=True):
        for axes, plane in zip(column, (volume[42, 30:102], volume[:, 52]), strict=True):
            shown = axes.imshow(plane[:, 10:120], "inferno", vmin=0, vmax=90, interpolation="none")
            axes.set(xticks=[], yticks=[])
        column[0].set_title(title)
    panels[0, 0].set_ylabel("across the body")
    panels[1, 0].set_ylabel("from the front")
    figure.colorbar(shown, ax=panels, label="kBq/mL", shrink=0.8, extend="max")
    figure.savefig("before-after.png", dpi=100)


def recoverable():
    """The truncated scan of the half-scan tutorial. The green is what `noo_region` gives."""
    head, size, bins = sx.phantoms.noo(), 512, 400
    mu, cm, skull = head.attenuation(size, oversample=1), head.pixel_size(size), head.shapes[0]
    radius = bins * cm / 2
    figure = Figure(figsize=(10, 6), layout="constrained")
    cases = {
        90: ("The scan starts at the side (90°)", 2.5, 6.9),
        0: ("The scan starts at the top (0°)", 6.4, -2.5),
    }
    for axes, (start, (title, *offsets)) in zip(figure.subplots(1, 2), cases.items(), strict=True):
        angles = np.radians(start + np.arange(0, 180, 1.5))
        known = sx.noo_region(
            np.zeros((len(angles), bins)), angles, mu, pixel_size=cm, output_size=size
        )
        axes.imshow(
            (mu > 0) * (1 + known),
            cmap=ListedColormap(["white", GREY, GREEN]),
            extent=np.array([-1, 1, -1, 1]) * head.field / 2,
            interpolation="nearest",
        )
        axes.add_patch(Ellipse((0, 0), 2 * skull.a, 2 * skull.b, fill=False))
        circle = axes.add_patch(Circle((0, 0), radius, fill=False, color=BLUE, ls="--", lw=1.5))

        across = np.array([np.cos(angles[0]), np.sin(angles[0])])
        toward = np.array([-across[1], across[0]])
        ends = 11.5 * toward + np.outer([-radius, radius], across)
        axes.plot(*ends.T, color=BLUE, lw=7, solid_capstyle="butt")
        label = {"ha": "center", "va": "center", "color": BLUE, "rotation": start}
        axes.text(*12.5 * toward, "the camera in the first view", **label)
        for s in np.linspace(-radius, radius, 9):
            arrow = {"arrowstyle": "->", "color": BLUE}
            axes.annotate(
                "", 11.2 * toward + s * across, 9.6 * toward + s * across, arrowprops=arrow
            )

        along, aside = (skull.a, skull.b) if start else (skull.b, skull.a)
        chords = []
        for s, colour in zip(offsets, ("darkgreen", RED), strict=True):
            half = along * np.sqrt(1 - (s / aside) ** 2)
            ends = s * across + np.outer([-half, half], toward)
            chords += axes.plot(*ends.T, "o-", color=colour, lw=2, ms=5)
        axes.set(title=title, xlim=(-13.2, 11), ylim=(-10, 13.2))
        axes.set_axis_off()
    legend = {
        "recovered": Patch(color=GREEN),
        "not recovered": Patch(color=GREY),
        "a chord that stays inside the field of view": chords[0],
        "a chord that leaves it": chords[1],
        "the field of view": circle,
    }
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig("recoverable.png", dpi=100)


DRAWN = {"README.md": before_and_after, "tutorial-half-scans.md": recoverable}


def remake(page):
    """In the current folder, which is empty."""
    text, names = page.read_text("utf-8"), {}
    printed = [(example, run(example, names)) for example in examples_of(page)]
    for example, output in reversed(printed):
        if example["output"] is not None:
            text = text[: example.start("output")] + output + text[example.end("output") :]
    page.write_text(text, "utf-8")
    if page.name in DRAWN:
        DRAWN[page.name]()
    for picture in pictures_of(page):
        if Path(picture.name).exists():
            Image.open(picture.name).convert("RGB").save(picture, optimize=True)
            print(f"wrote {picture.relative_to(DOCS.parent)}")


def pictures_of(page):
    shown = (page.parent / link for link in PICTURE.findall(page.read_text("utf-8")))
    return [picture for picture in shown if picture.parent == DOCS / "pictures"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", type=Path, help="by default all that need it")
    names = [page.name for page in parser.parse_args().pages]
    if unknown := set(names) - set(PAGES):
        parser.error(f"there is no page {', '.join(sorted(unknown))}")
    sys.modules.update(STAND_INS)
    matplotlib.rcParams["savefig.dpi"] = 80  # which keeps each file under 150 kB
    for page in map(PAGES.get, names or PAGES):
        if pictures_of(page) or any(e["output"] is not None for e in examples_of(page)):
            with tempfile.TemporaryDirectory() as folder:
                os.chdir(folder)
                remake(page)
                os.chdir(DOCS)


if __name__ == "__main__":
    main()
