"""The lists that the manual keeps by hand stay in step with the code."""

import re
from pathlib import Path

import pytest

import spect_ext as sx

TOP = Path(__file__).parents[1]
MODULES = (
    "spect_ext",
    *(f"spect_ext.{name}" for name in ("skimage", "tomopy", "dask", "io", "phantoms", "plot")),
)
# A module has a section of its own, and the other two are helpers that are not meant for users.
UNLISTED = {"spect_ext.phantoms", "spect_ext.tomopy.real_array", "spect_ext.tomopy.butterworth"}


def read(name):
    return (TOP / name).read_text("utf-8")


def public(owner):
    """From the pinned interface, which another test holds equal to the real one."""
    line = r"^(spect-ext) (\w+) " if owner == "spect-ext" else rf"^({re.escape(owner)})\.(\w+)$"
    found = re.findall(line, read("tests/public_interface.txt"), re.MULTILINE)
    return {name for _, name in found if f"{owner}.{name}" not in UNLISTED}


@pytest.mark.parametrize("owner", [*MODULES, "spect-ext"])
def test_the_reference_lists_every_public_name_once(owner):
    sections = read("docs/reference.md").split("\n## ")
    (section,) = (text for text in sections if text.splitlines()[0].endswith(f"`{owner}`"))
    assert sorted(re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE)) == sorted(public(owner))


def test_sphinx_documents_every_module():
    assert re.findall(r"automodule:: (\S+)", read("docs/api.rst")) == list(MODULES)


def test_the_checks_that_validation_names_exist():
    page = read("docs/validation.md")
    tests = re.findall(r"`(test_\w+\.py)`: `(\w+)`", page)
    benchmarks = re.findall(r"`benchmarks\.(\w+) (\w+)`", page)
    assert tests
    assert benchmarks
    for file, name in tests:
        assert re.search(rf"^def test_\w*{name}", read(f"tests/{file}"), re.MULTILINE), (file, name)
    for module, part in benchmarks:
        assert f"\ndef {part}(" in read(f"benchmarks/{module}.py"), (module, part)


def test_the_citation_has_this_version():
    assert f"\nversion: {sx.__version__}\n" in read("CITATION.cff")
