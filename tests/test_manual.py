"""Runs each page's examples in order, in an empty folder."""

import importlib.util
import re
import shlex
import sys
from pathlib import Path

import pytest
from tomopy_stand_in import MODULES

TOP = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^```python\n(.*?)^```|^spect-ext ([a-z]+ [^\n]*)", re.MULTILINE | re.DOTALL)
PAGES = {
    p.name: EXAMPLE.findall(p.read_text("utf-8"))
    for p in [TOP / "README.md", *TOP.glob("docs/*.md")]
}


@pytest.mark.parametrize("page", sorted(name for name, examples in PAGES.items() if examples))
def test_examples_run(page, cli, monkeypatch):
    if importlib.util.find_spec("tomopy") is None:
        for name, module in MODULES.items():
            monkeypatch.setitem(sys.modules, name, module)
    names = {}
    for code, command in PAGES[page]:
        if command:
            assert "warning" not in cli(*shlex.split(command, comments=True)).err
        else:
            exec(code, names)
    made = names["image" if "image" in names else "sinogram"]
    assert getattr(made, "values", made).ndim >= 2
