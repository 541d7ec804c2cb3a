"""The flags of the methods, and their way to a method's arguments."""

import argparse
from pathlib import Path
from typing import Any

from .. import io
from ..filters.priors import QuadraticPrior, RelativeDifferencePrior
from ..filters.ramp import WINDOWS
from ..methods._shared.restoration import DENOISERS
from ..methods.table import METHODS, Method
from ._inputs import refuse_unused

# Flags that pass straight to the argument of the same name.
_PLAIN = (
    "filter_name",
    "cutoff",
    "order",
    "tolerance",
    "iterations",
    "subsets",
    "post_filter",
    "prior_edge",
)
_IMAGES = ("support", "measured", "prior_labels", "prior_anatomy")
# The rest, by the argument that they make.
_COMPOSED = {
    "denoise": ("denoise",),
    "initial": ("initial",),
    "prior": ("prior", "beta", "gamma", "prior_2d"),
}


def _order(text: str) -> int | str:
    return text if text == "auto" else int(text)


_order.__name__ = "order"  # argparse names the type in its message


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("analytic methods").add_argument
    add("--filter-name", "--filter", choices=list(WINDOWS), help="the window; ramp by default")
    add(
        "--cutoff", type=float, metavar="SHARE", help="where the window ends, as a share of Nyquist"
    )
    add(
        "--denoise",
        choices=(*DENOISERS, "none"),
        help="filter the noise in the data, or in the image too; wiener by default, and both "
        "with --method auto",
    )
    add(
        "--order",
        type=_order,
        metavar="M",
        help="chang: 0 is the classical correction; auto by default",
    )
    add("--tolerance", type=float, help="chang, pml: where the solver stops")
    add(
        "--support",
        type=Path,
        metavar="FILE",
        help="noo, rullgard: a convex mask that holds the activity",
    )
    add(
        "--measured",
        type=Path,
        metavar="FILE",
        help="noo, mlem, osem, pml: a mask of the bins that exist",
    )

    add = parser.add_argument_group("mlem, osem and pml").add_argument
    add(
        "--iterations",
        type=int,
        metavar="N",
        help="4 for osem and 32 for mlem by default; for pml, the most",
    )
    add("--subsets", type=int, metavar="N", help="8 for osem by default")
    add("--initial", metavar="METHOD_OR_FILE", help="the first image, or the method that makes it")
    add(
        "--prior",
        choices=("quadratic", "relative-difference"),
        help="a penalty on roughness; pml sets its own by default",
    )
    add("--beta", type=float, help="the prior's strength")
    add("--gamma", type=float, help="how far relative-difference spares edges; 2 by default")
    add("--prior-2d", action="store_const", const=True, help="keep the prior within each slice")
    add("--prior-labels", type=Path, metavar="FILE", help="regions that the prior keeps apart")
    add("--prior-anatomy", type=Path, metavar="FILE", help="or an image whose edges it keeps")
    add("--prior-edge", type=float, metavar="STEP", help="what counts as an edge in that image")
    add("--post-filter", type=float, metavar="CM", help="the FWHM of a final Gaussian")


def refuse_foreign(args: argparse.Namespace, methods: list[Method]) -> None:
    chosen = methods[0].name if len(methods) == 1 else "auto"
    for option, names in ({name: (name,) for name in _PLAIN + _IMAGES} | _COMPOSED).items():
        if all(option not in method.options for method in methods):
            takers = ", ".join(name for name, other in METHODS.items() if option in other.options)
            refuse_unused(args, names, f"is not an option of {chosen}; drop it, or use {takers}")


def options_from(args: argparse.Namespace) -> dict[str, Any]:
    options = {name: getattr(args, name) for name in (*_PLAIN, "denoise", "initial", "workers")}
    if args.initial is not None and args.initial not in METHODS:
        options["initial"] = io.read_volume(args.initial)
    for name in _IMAGES:
        options[name] = getattr(args, name) and io.read_volume(getattr(args, name))
    options["prior"] = _prior(args)
    return {name: value for name, value in options.items() if value is not None}


def _prior(args: argparse.Namespace) -> QuadraticPrior | RelativeDifferencePrior | None:
    if args.prior is None:
        refuse_unused(args, ("beta", "gamma", "prior_2d"), "sets a prior; drop it, or add --prior")
        return None
    if args.beta is None:
        raise ValueError("--prior needs a strength; add --beta.")
    if args.prior == "quadratic":
        refuse_unused(args, ("gamma",), "belongs to --prior relative-difference; drop it")
        return QuadraticPrior(args.beta, across_slices=not args.prior_2d)
    gamma = RelativeDifferencePrior.gamma if args.gamma is None else args.gamma
    return RelativeDifferencePrior(args.beta, gamma, across_slices=not args.prior_2d)
