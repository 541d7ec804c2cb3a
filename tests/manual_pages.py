"""The examples in the README and the manual, for their test and for `docs/make_pictures.py`.

An example is a `python` block, or the `spect-ext` commands in an `sh` block. If the line
``<!-- output -->`` and a `text` block follow it, they show what it prints.
"""

import contextlib
import importlib.util
import io
import re
import shlex
from pathlib import Path

from tomopy_stand_in import MODULES

from spect_ext.cli import main

TOP = Path(__file__).parents[1]
PAGES = {page.name: page for page in [TOP / "README.md", *sorted(TOP.glob("docs/*.md"))]}
EXAMPLE = re.compile(
    r"^```(?P<language>python|sh|bash)\n(?P<code>.*?)^```\n"
    r"(?:\n<!-- output -->\n```text\n(?P<output>.*?)^```)?",
    re.MULTILINE | re.DOTALL,
)
PICTURE = re.compile(r"!\[[^\]]*\]\(([^)]+)\)")
# For `sys.modules`.
STAND_INS = {} if importlib.util.find_spec("tomopy") else MODULES


def commands_of(example):
    lines = example["code"].replace("\\\n", " ").splitlines()
    return [shlex.split(x, comments=True)[1:] for x in lines if re.match(r"spect-ext [a-z]+ ", x)]


def examples_of(page):
    found = EXAMPLE.finditer(page.read_text("utf-8"))
    return [example for example in found if example["language"] == "python" or commands_of(example)]


def run(example, names):
    """What the example prints, less progress and durations. `names` are the page's globals."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        if example["language"] == "python":
            exec(example["code"], names)
        else:
            for command in commands_of(example):
                assert main(command) == 0, printed.getvalue()
            assert "spect-ext: warning" not in printed.getvalue()
    text = re.sub(r"^\w+: \d+% after \d+ s\n", "", printed.getvalue(), flags=re.MULTILINE)
    return re.sub(r" in [\d.]+ s$", " in ... s", text, flags=re.MULTILINE)
