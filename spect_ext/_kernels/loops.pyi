"""What every compiled build of loops.pyx offers. The kernels' docstrings say what they do."""

from collections.abc import Callable
from typing import Any, Protocol

from numpy.typing import NDArray

_Array = NDArray[Any]

class Refinement(Protocol):
    def error(self) -> float: ...
    def step(self) -> None: ...
    def write(self, out: _Array) -> None: ...

class Loops(Protocol):
    Refinement: Callable[[_Array, _Array, _Array, object, object, _Array], Refinement]
    PackedMaps: Callable[[_Array], object]

    def cpu_instruction_sets(self) -> list[str]: ...
    def project(
        self,
        activity: _Array,
        attenuation: _Array | None,
        scales: _Array,
        exponential: bool,
        table: _Array,
        views: _Array,
        centers: _Array,
        opposites: _Array | None,
        out: _Array,
    ) -> None: ...
    def backproject(
        self,
        data: _Array,
        attenuation: _Array | None,
        scales: _Array,
        table: _Array,
        views: _Array,
        centers: _Array,
        out: _Array,
    ) -> None: ...
    def project_layers(
        self,
        activity: _Array,
        attenuation: _Array | None,
        scale: float,
        table: _Array,
        views: _Array,
        center: float,
        knots: _Array,
        out: _Array,
    ) -> None: ...
    def backproject_layers(
        self,
        data: _Array,
        attenuation: _Array | None,
        scale: float,
        table: _Array,
        views: _Array,
        center: float,
        knots: _Array,
        out: _Array,
    ) -> None: ...
    def lanes(self) -> int: ...
    def transposed(self, source: _Array, out: _Array) -> None: ...
    def converging_view(
        self,
        volume: _Array,
        attenuation: _Array | None,
        pixels: _Array,
        places: _Array,
        apex: dict[str, float],
        nearest: int,
        levels: _Array,
        gains: _Array,
        secants: _Array,
        layers: _Array,
        transpose: bool,
    ) -> None: ...
    def divergent_beam(
        self, attenuation: _Array, scale: float, table: _Array, views: _Array, out: _Array
    ) -> None: ...
    def weight_moments(
        self,
        attenuation: _Array,
        scale: float,
        table: _Array,
        shares: _Array,
        waves: _Array,
        out: _Array,
        overwrite: bool,
    ) -> None: ...
    def largest_moduli(self, parts: _Array, factors: _Array, out: _Array) -> None: ...
    def exponential_backprojection(
        self,
        data: _Array,
        rates: _Array,
        table: _Array,
        views: _Array,
        opposite: int,
        centers: _Array,
        reaches: _Array,
        out: _Array,
    ) -> None: ...
    def differentiated_backprojection(
        self,
        data: _Array,
        slopes: _Array,
        attenuation: _Array,
        scale: float,
        table: _Array,
        views: _Array,
        opposite: int,
        centers: _Array,
        reaches: _Array,
        out: _Array,
    ) -> None: ...
    def mix_rows(
        self, source: _Array, rows: _Array, weights: _Array, out: _Array, add: bool = True
    ) -> None: ...
    def fill_gaps(self, rows: _Array, known: _Array, slope_for: int) -> None: ...
    def blur(self, image: _Array, row_taps: _Array, column_taps: _Array, out: _Array) -> None: ...
    def blur_layers(
        self, layers: _Array, row_taps: _Array, column_taps: _Array, image: _Array, transpose: bool
    ) -> None: ...
    def sample(self, images: _Array, rows: _Array, columns: _Array, out: _Array) -> None: ...
    def piecewise_backprojection(
        self, pieces: _Array, first: int, by_row: _Array, by_column: _Array, out: _Array
    ) -> None: ...
    def filter_rows(self, data: _Array, plan: object, responses: _Array, out: _Array) -> None: ...
    def modified_projections(
        self,
        data: _Array,
        half_depths: _Array,
        depth_plan: object,
        depth_responses: _Array,
        data_plan: object,
        data_responses: _Array,
        modified: _Array,
        slopes: _Array,
    ) -> None: ...
    def convolve_layers(
        self,
        layers: _Array,
        down: object,
        across: object,
        responses: _Array,
        data: _Array,
        noise: float,
        transpose: bool,
    ) -> None: ...
    def count_ratio(self, counts: _Array, expected: _Array) -> None: ...
    def backproject_ratios(
        self,
        activity: _Array,
        maps: object,
        first_map: int,
        scale: float,
        table: _Array,
        views: _Array,
        centers: _Array,
        counts: _Array,
        background: _Array | None,
        exposures: _Array | None,
        out: _Array,
        overwrite: bool,
    ) -> None: ...
    def em_step(
        self, image: _Array, sensitivity: _Array, floors: _Array, ratios: _Array
    ) -> None: ...
    def penalised_step(
        self,
        image: _Array,
        scales: _Array | None,
        guide: _Array | None,
        first: int,
        weights: _Array,
        relative: bool,
        gamma: float,
        sensitivity: _Array,
        floors: _Array,
        ratios: _Array,
    ) -> None: ...
    def momentum_step(
        self,
        image: _Array,
        anchor: _Array,
        sensitivity: _Array,
        gradient: _Array,
        curvature: _Array,
        remembered: _Array,
        velocity: _Array,
        change: _Array,
        changes: _Array,
        images: _Array,
        boost: float,
        length: float,
        momentum: float,
        lift: float,
        trust: float,
    ) -> None: ...
    def prior_derivatives(
        self,
        image: _Array,
        scales: _Array | None,
        guide: _Array | None,
        first: int,
        weights: _Array,
        relative: bool,
        gamma: float,
        gradient: _Array,
        curvature: _Array,
    ) -> None: ...
    def sum_finest_detail(
        self, data: _Array, counted: _Array | None, side: int, details: _Array, counts: _Array
    ) -> None: ...
    def shrink_spectra(
        self, spectra: _Array, taps: _Array, rows: _Array, columns: _Array, noise: float
    ) -> None: ...
    def filter_tiles(
        self,
        data: _Array,
        pilot: _Array,
        noise: _Array,
        basis: _Array,
        taper: _Array,
        rows: _Array,
        columns: _Array,
    ) -> None: ...
