"""Runs each page's examples in order, in an empty folder, and compares what they print."""

import re
import sys

import pytest
from manual_pages import PAGES, PICTURE, STAND_INS, TOP, examples_of, run

NUMBER = re.compile(r"\d+(?:\.(\d+))?")
STALE = "the page shows other output; python docs/make_pictures.py {} rewrites it"


def wording(text):
    return NUMBER.sub("#", text).split()


def agree(printed, shown):
    """Another CPU or NumPy draws other noise, so a number may be off by 15% or in its last digit.

    The noise moves the pass at which `pml` stops by more than that.
    """
    printed, shown = (re.sub(r"\d+ passes", "passes", text) for text in (printed, shown))
    return wording(printed) == wording(shown) and all(
        float(new[0]) == pytest.approx(float(old[0]), rel=0.15, abs=1.5 / 10 ** len(old[1] or ""))
        for new, old in zip(NUMBER.finditer(printed), NUMBER.finditer(shown), strict=True)
    )


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if examples_of(page)])
def test_examples_run_and_print_what_the_page_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for module, stand_in in STAND_INS.items():
        monkeypatch.setitem(sys.modules, module, stand_in)
    names = {}
    for example in examples_of(PAGES[name]):
        printed = run(example, names)
        if example["output"] is not None:
            assert agree(printed, example["output"]), f"{STALE.format(name)}\n{printed}"


def test_other_output_is_noticed():
    assert agree("liver  44.9 in 19 passes", "liver 45.1 in 14 passes")
    assert not agree("liver 35.1", "liver 45.1")
    assert not agree("spleen 45.1", "liver 45.1")
    assert not agree("error nan", "error 0.06")


def test_every_picture_exists_and_is_shown():
    shown = {
        page.parent / link
        for page in PAGES.values()
        for link in PICTURE.findall(page.read_text("utf-8"))
    }
    assert not [picture for picture in shown if not picture.is_file()]
    assert set(TOP.glob("docs/pictures/*")) <= shown
