"""A quantitative study, checked whole before any work, and then fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import Array
from .._base.messages import named, progress_to, stage, tell, warn
from .._base.threads import thread_count
from .._base.validation import non_negative, real_array, refuse_given
from ..analysis.consistency import map_fits
from ..analysis.uncertainty import Noise, PenalisedResponse
from ..geometry.slices import LIKE_LABELS, SliceAxis
from ..io._model import Volume
from ..methods.table import Method
from ..physics.gaussian import GaussianCollimator
from ..physics.measured import MeasuredCollimator
from ..physics.optics import Collimator
from .beds import Joined, Scans, beds_of
from .choice import candidates, denoiser_of, taking
from .doubts import doubt_the_collimator, doubt_the_fit, doubt_the_post_filter
from .images import Attenuation, MapChanges, map_for, option_for
from .photopeak import Photopeak
from .record import settings_of
from .region_table import Measures, measured_regions
from .scatter import ScatterRequest
from .study_model import StudyModel, box_of, on_poisson_scale
from .study_scatter import scatter_of_study
from .timing import Facts

Group = TypeVar("Group", Facts, Photopeak, ScatterRequest, MapChanges)
_FROM_THE_STUDY = (
    "pixel_size",
    "slice_spacing",
    "center",
    "image_center",
    "output_size",
    "measured",
    "exposures",
    "weights",
)


def taken(kind: type[Group], options: dict[str, Any]) -> Group:
    """Take that group of arguments out of `options`."""
    return kind(**{f.name: options.pop(f.name) for f in fields(kind) if f.name in options})


@dataclass(frozen=True, eq=False)
class Setup:
    joined: Joined
    maps: Volume
    method: Method
    options: dict[str, Any]
    request: ScatterRequest
    peak: Photopeak
    collimators: tuple[Collimator | None, Collimator | None]  # in all views, and the first bed's
    workers: int

    @classmethod
    def checked(
        cls,
        scans: Scans,
        attenuation: Attenuation,
        collimator: Collimator | str | None,
        method: str,
        window: int | None,
        workers: int | None,
        given: Mapping[str, Any],
    ) -> "Setup":
        options = {
            name: value for name, value in given.items() if value is not None or name == "denoise"
        }
        facts, peak = taken(Facts, options), taken(Photopeak, options)
        request, changes = taken(ScatterRequest, options), taken(MapChanges, options)
        refuse_given(
            {name: options.get(name) for name in _FROM_THE_STUDY}, "comes from the scans; drop it"
        )
        if attenuation is None:
            raise ValueError(
                f"activity in Bq/mL needs the attenuation; add {named('attenuation')}."
            )
        chosen = taking(candidates(method, True), options)[0]
        if chosen.analytic:
            options["denoise"] = denoiser_of(options)
        beds = facts.applied(beds_of(scans, window, facts.nuclide_name, peak.energy))
        for bed in beds:
            if not bed._sized:
                raise ValueError(f"{bed.files[0]} gives no pixel size; pass {named('pixel_size')}.")
            non_negative("projections", real_array("projections", bed.projections, (3,)))
        joined = Joined.of(beds)
        if not joined.scan.projections.any():
            raise ValueError("the scan holds no counts; check the file and its window.")
        collimators = _collimators(collimator, joined, peak.energy_of(joined.beds[0]))
        rates = joined.in_first_views(joined.merged(joined.scan.projections, joined.seconds))
        maps = map_for(rates, attenuation, changes, None, workers)
        doubt_the_collimator(collimators[0], joined.scan, maps)
        doubt_the_post_filter(options.get("post_filter"), joined.scan)
        return cls(joined, maps, chosen, options, request, peak, collimators, thread_count(workers))

    @property
    def size(self) -> int:
        return self.maps.values.shape[1]

    def fitted(self) -> "Fit":
        joined, maps = self.joined, self.maps.values.astype(np.float32)
        scan, first = joined.scan, joined.beds[0]
        exposures, energy = joined.seconds / joined.seconds.mean(), self.peak.energy_of(first)
        holes = self.collimators[1] if isinstance(self.collimators[1], GaussianCollimator) else None
        if holes is not self.collimators[1]:
            tell("any simulated scatter is left unblurred, since the collimator is not Gaussian")
        on_grid = {"attenuation": maps, "output_size": self.size, "workers": self.workers}
        with stage(0.15):
            scatter = scatter_of_study(
                joined, exposures, self.request, self.peak, energy, on_grid | {"collimator": holes}
            )
        unit, for_pml = on_poisson_scale(joined)
        counts = np.asarray(scan.projections / unit, np.float32)
        scattered = None if scatter.means is None else scatter.means / np.float32(unit)
        with stage(0.1):
            self._judge_the_map(counts, scattered)
            primary = joined.merged(counts - (0 if scattered is None else scattered), exposures)
            box = box_of(joined.in_first_views(primary), primary, maps, self.workers)
        box = (slice(0, self.size),) * 2 if self.method.analytic else box
        blurs = joined.with_sharing(self.collimators[0]), self.collimators[1]
        model = StudyModel(joined, counts, scattered, exposures, maps, box, *blurs, self.workers)
        options = (for_pml if self.method.name == "pml" else {}) | self._placed_options(model)
        with stage(0.75):
            image, response = model.solved(self.method, options)
        scatter_noise = scatter.noise and scatter.noise / unit
        noise = Noise(model.means(image), scattered, scatter_noise, scan.pixel_size)
        doubt_the_fit(joined, unit * noise.means, image, model.cropped(maps))
        used = options | {
            "collimator": self.collimators[0],
            "pixel_size": scan.pixel_size,
            "slice_spacing": scan.slice_spacing,
        }
        settings = (
            settings_of(self.method, used)
            | _described(joined)
            | {"energy_kev": energy, "scatter": scatter.source}
        )
        settings["corrected"] = ["ATTN", "DECY"] + ["SCAT"] * (scattered is not None)
        return Fit(model, self.method, options, image, response, noise, unit, settings)

    def _judge_the_map(self, counts: Array, scatter: Array | None) -> None:
        scan = self.joined.scan
        for bed, views in zip(self.joined.beds, self.joined.views, strict=True):
            measured = self.joined.measured
            rows = slice(None) if measured is None else measured[views].any(axis=(0, 2))
            own = None if scatter is None else scatter[views][:, rows]
            given = (counts[views][:, rows], bed.angles, self.maps.values[rows])
            with progress_to(None):
                fits = map_fits(
                    *given,
                    pixel_size=scan.pixel_size,
                    center=bed.center,
                    scatter=own,
                    workers=self.workers,
                )
            if not fits:
                warn(
                    "the map does not fit the counts, so the numbers may be far off; "
                    "spect-ext check says whether it is shifted, mirrored or rescaled."
                )

    def _placed_options(self, model: StudyModel) -> dict[str, Any]:
        options, marks = dict(self.options), self.method.marked(SliceAxis, self.options)
        for name, mark in marks.items():
            if isinstance(options[name], Volume):
                options[name] = option_for(
                    self.joined.scan, name, options[name], self.size, mark is LIKE_LABELS
                )
            if np.shape(options[name])[-2:] == (self.size, self.size):
                options[name] = model.cropped(np.asarray(options[name]))
        return options


@dataclass(frozen=True, eq=False)
class Fit:
    model: StudyModel
    method: Method
    options: dict[str, Any]
    image: Array  # within the model's box
    response: PenalisedResponse | None
    noise: Noise
    unit: float  # of the model's counts
    settings: dict[str, Any]

    @property
    def counts_per_second(self) -> float:
        """What a voxel of value 1 would give in air, at the earliest start."""
        return self.unit / float(self.model.joined.seconds.mean())

    def regions(self, shares: Mapping[int, Array]) -> list[Measures]:
        def solve(model: StudyModel) -> Array:
            return model.solved(self.method, self.options)[0]

        return measured_regions(self.model, self.image, shares, self.noise, self.response, solve)


def _collimators(
    given: Collimator | str | None, joined: Joined, energy: float
) -> tuple[Collimator | None, Collimator | None]:
    first, radii = joined.beds[0], joined.scan.radii
    holes = first._header.holes_cm if first._header else None
    converging = any(bed._converging for bed in joined.beds)
    if converging or not isinstance(given, GaussianCollimator | MeasuredCollimator | str | None):
        raise ValueError(
            "quantify takes parallel holes only; reconstruct a fan-beam or pinhole scan with "
            "reconstruct_scan."
        )
    if given is None and (holes is None or radii is None):
        warn(
            "the collimator's blur is not modelled, so small regions are too low, even in their "
            f"corrected means; pass {named('collimator name')}."
        )
        return None, None
    if isinstance(given, str | None):
        if radii is None:
            raise ValueError(
                f"the collimator needs the orbit, which the scan lacks; pass {named('radius')}."
            )
        if given is None and holes:
            tell("the collimator's blur comes from the holes that the header gives")
            given = GaussianCollimator.from_holes(*holes, radii)
        else:
            tell(f"the blur is that of {given} at {energy:g} keV", collimator_name=str(given))
            given = GaussianCollimator.named(str(given), energy, radii)
    own = _in_every_view(np.asarray(given.radius), joined)
    if own.size == 1:
        return given, given
    return replace(given, radius=own), replace(given, radius=own[: len(first.angles)])


def _in_every_view(radii: Array, joined: Joined) -> Array:
    """One bed's orbit from its header stands for each bed's own. Any other is repeated."""
    beds, stated = joined.beds, joined.scan.radii
    if radii.size in (1, len(joined.scan.angles)):
        return radii
    if stated is not None and any(np.array_equal(radii, np.asarray(bed.radii)) for bed in beds):
        return stated
    if any(len(bed.angles) != radii.size for bed in beds):
        raise ValueError(
            f"collimator has {radii.size} radii for {len(joined.scan.angles)} views in "
            f"{len(beds)} bed(s); give its radius as one value, or one per view."
        )
    return np.tile(radii, len(beds))


def _described(joined: Joined) -> dict[str, Any]:
    study = joined.beds[0]._study
    facts = {
        "nuclide": study.nuclide,
        "half_life_hours": (study.half_life_s or 0) / 3600,
        "window_kev": [list(part) for part in joined.beds[0].window],
        "seconds_per_view": study.mean_seconds,
        "beds": len(joined.beds),
        "scan_start": [str(bed._study.start) for bed in joined.beds] if study.start else None,
        "injection_time": study.injection and str(study.injection),
        "dose_mbq": study.dose_mbq,
        "weight_kg": study.weight_kg,
    }
    return {name: value for name, value in facts.items() if value is not None}
