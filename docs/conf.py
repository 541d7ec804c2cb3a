import re

import spect_ext

project = "spect-ext"
copyright = "The spect-ext developers"
release = spect_ext.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme = "furo"
default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
autodoc_typehints = "none"
numpydoc_show_class_members = False


def add_contents(app, name, source):
    """Make the sidebar from the index's lists of links, so that the index stays plain Markdown."""
    if name == "index":
        for section in source[0].split("\n## ")[1:]:
            if pages := re.findall(r"^- \[[^\]]+\]\(([\w-]+)\.md\)", section, re.MULTILINE):
                lines = [":hidden:", f":caption: {section.splitlines()[0]}", "", *pages]
                source[0] += "\n```{toctree}\n" + "\n".join(lines) + "\n```\n"


def setup(app):
    app.connect("source-read", add_contents)
