"""public_interface.txt pins what programs may rely on. Lines may be added; none may change.

After adding to the interface: python tests/test_public_interface.py > tests/public_interface.txt
"""

import argparse
import inspect
from pathlib import Path

import spect_ext as sx
from spect_ext.cli import _parser


def described(name, target):
    yield name
    if not callable(target) or (inspect.isclass(target) and issubclass(target, Exception)):
        return
    positional = []
    for parameter in inspect.signature(target).parameters.values():
        bare = str(parameter.replace(annotation=parameter.empty))
        if parameter.kind == parameter.KEYWORD_ONLY:
            yield f"{name}(*, {bare})"
        elif not bare.startswith(("_", "self")):
            positional.append(bare)
    yield f"{name}({', '.join(positional)})"
    if inspect.isclass(target):
        for member, value in vars(target).items():
            if not member.startswith("_") and not isinstance(
                value, int | float | tuple | str | None
            ):
                yield from described(f"{name}.{member}", getattr(target, member))


def interface():
    for module in (sx, sx.phantoms, sx.io, sx.plot, sx.skimage, sx.tomopy, sx.dask):
        for name in module.__all__:
            yield from described(f"{module.__name__}.{name}", getattr(module, name))
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings:
                yield from (
                    f"spect-ext {command} {flag} {c}".strip() for c in action.choices or [""]
                )


def test_the_public_interface_is_pinned():
    pinned = Path(__file__).with_name("public_interface.txt").read_text().splitlines()
    assert not set(pinned) - set(interface()), "this breaks programs that use the library"
    assert not set(interface()) - set(pinned), "add these to the file, or make them private"


if __name__ == "__main__":
    print(*interface(), sep="\n")
