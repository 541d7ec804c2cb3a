"""Ask whether a scan and its map agree, and name the flags that fit best."""

from __future__ import annotations

import argparse
import json
from dataclasses import replace

import numpy as np

from ..analysis.consistency import Consistency, Correction, check_consistency
from ..io._model import Acquisition, Run
from ..io._projections import acquire, angles_of, read_header, resolved_runs, warn_if_unsized
from ..pipeline.images import map_for
from ..pipeline.monte_carlo import MONTE_CARLO, simulated_scatter
from . import _inputs, _map, _scatter

_NAMED_TIES = 3
_MUCH_UNEXPLAINED = 0.08


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _inputs.add_scan_arguments(parser)
    _map.add_arguments(parser, required=True)
    _scatter.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the outcome as JSON")
    parser.add_argument("--workers", type=int, metavar="N", help="threads; by default all cores")
    parser.epilog = "The status is 1 if a mistake is found."


def run(args: argparse.Namespace) -> int:
    _map.is_given(args, needs_energy=args.scatter == MONTE_CARLO)
    header, overrides = read_header(args.input), _inputs.overrides_from(args)
    acquisition = acquire(header, overrides, args.window, args.gate)
    warn_if_unsized(acquisition)
    runs, other_way = resolved_runs(header, overrides), None
    if overrides.angles is None:
        other_way = angles_of(
            header, [replace(r, clockwise=not r.clockwise) for r in runs], overrides
        )
    request, peak = _scatter.request_from(args), _scatter.photopeak_from(args)
    scatter, _ = request.estimate(acquisition)
    given = _map.attenuation_from(args, acquisition, args.energy)
    maps = map_for(acquisition, given, _map.changes_from(args), workers=args.workers)
    if request.simulated:
        on_grid = {"attenuation": maps.values, "output_size": None, "workers": args.workers}
        scatter = simulated_scatter(acquisition, peak.line_of(acquisition), on_grid)
    outcome = check_consistency(
        acquisition.projections,
        acquisition.angles,
        maps.values,
        pixel_size=acquisition.pixel_size,
        center=acquisition.center,
        reversed_angles=other_way,
        scatter=scatter,
        workers=args.workers,
    )
    best, *ties = (
        _flags(c, args, acquisition, runs, header.sense) for c in (outcome.best, *outcome.ties)
    )
    if args.json:
        facts = {"consistent": outcome.consistent, "flags": best, "cannot_tell_from": ties}
        figures = ("misfit", "best_misfit", "fitted_scale", "unexplained")
        print(json.dumps(facts | {name: getattr(outcome, name) for name in figures}, indent=1))
    else:
        print(_text(outcome, best, ties))
    return 0 if outcome.consistent else 1


def _flags(
    correction: Correction,
    args: argparse.Namespace,
    acquisition: Acquisition,
    runs: list[Run],
    sense: int,
) -> str:
    """What to add to this command's flags, each replacing one of the same name."""
    flags = []
    if args.angles is not None and (correction.reverse or correction.turn):
        change = "mirrored about the first, " * correction.reverse + f"plus {correction.turn:g} deg"
        flags.append(f"--angles <the same, {change}>")
    elif args.angles is None:
        if correction.reverse:
            flags.append(f"--direction {'ccw' if runs[0].clockwise else 'cw'}")
        if correction.turn:
            starts = (((run.start or 0) + sense * correction.turn) % 360 for run in runs)
            flags.append("--start-angle " + " ".join(f"{start:g}" for start in starts))
    if correction.flip:
        flip = "".join(sorted(set(correction.flip) ^ set(args.flip_map or "")))
        flags.append(f"--flip-map {flip}" if flip else "<no --flip-map>")
    if any(correction.shift) or (correction.flip and args.shift_map):
        voxel = (acquisition.pixel_size, acquisition.pixel_size, acquisition.slice_spacing)
        signs = [-1 if axis in correction.flip else 1 for axis in "xyz"]
        shift = np.multiply(args.shift_map or 0, signs) + np.multiply(correction.shift, voxel)
        flags.append("--shift-map " + " ".join(f"{cm + 0:.3g}" for cm in shift))
    if correction.scale != 1:
        flags.append(f"--attenuation-scale {correction.scale * (args.attenuation_scale or 1):.6g}")
    if correction.center:
        centers = args.center or [np.mean(np.asarray(acquisition.center))]
        flags.append("--center " + " ".join(f"{c + correction.center:g}" for c in centers))
    return " ".join(flags)


def _text(outcome: Consistency, best: str, ties: list[str]) -> str:
    is_poor = outcome.unexplained > _MUCH_UNEXPLAINED
    if outcome.consistent:
        in_doubt = ties or is_poor or outcome.fitted_scale is None
        verdict = "No mistake found" if in_doubt else "The data and the map agree"
        lines = [f"{verdict}: nothing tried fits clearly better (misfit {outcome.misfit:.3g})."]
    else:
        lines = [
            f"The data and the map disagree (misfit {outcome.misfit:.3g}).",
            f"The best fit (misfit {outcome.best_misfit:.3g}) is with: {best}",
        ]
    if outcome.fitted_scale is None:
        lines.append("These data cannot tell whether the map is too strong or too weak.")
    if is_poor:
        lines.append(
            f"The fit still misses the counts by {outcome.unexplained:.0%}; much scatter, motion "
            "or the map of another body can do that."
        )
    if ties:
        named = [flags or "the input as given" for flags in ties[:_NAMED_TIES]]
        more = [f"and {len(ties) - _NAMED_TIES} more"] * (len(ties) > _NAMED_TIES)
        lines.append(
            f"Symmetry or noise leaves the data unable to tell that from: {'; '.join(named + more)}"
        )
    return "\n".join(lines)
