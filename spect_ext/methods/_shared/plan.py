"""A method's two halves: the checks of its whole input, and the work that follows them."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ParamSpec

from ..._base.arrays import Array
from ..._base.docstrings import documented
from ...geometry.scan import Scan

Arguments = ParamSpec("Arguments")


@dataclass(frozen=True, eq=False)
class Plan:
    """A reconstruction that has passed its checks and has not begun."""

    scan: Scan
    solve: Callable[[Scan, slice], Array]  # the image of a block, which is those slices
    before: Callable[[Scan], Scan] | None = None  # this and `after` may reach across slices
    after: Callable[[Array], Array] | None = None
    divisible: bool = True  # whether blocks can be solved apart, at no extra cost

    def run(self) -> Array:
        scan = self.before(self.scan) if self.before else self.scan
        volume = scan.by_blocks(self.solve, whole=not self.divisible)
        return scan.delivered(self.after(volume) if self.after else volume)

    def part(self, slices: slice, workers: int) -> "Plan":
        """Of some slices. It is right only if no argument reaches across slices."""

        def solve(block: Scan, within: slice) -> Array:
            return self.solve(block, slice(slices.start + within.start, slices.start + within.stop))

        return replace(self, scan=self.scan.part(slices, workers), solve=solve)


def reconstruction(planner: Callable[Arguments, Plan]) -> Callable[Arguments, Array]:
    """Make a method's public function from the one that checks its arguments."""

    @functools.wraps(planner)
    def function(*args: Arguments.args, **keywords: Arguments.kwargs) -> Array:
        return planner(*args, **keywords).run()

    signature = inspect.signature(planner).replace(return_annotation=Array)
    function.__dict__["__signature__"] = signature
    function.__annotations__ = planner.__annotations__ | {"return": Array}
    return documented(function)


def planner_of(function: Callable[..., Array]) -> Callable[..., Plan]:
    return vars(function)["__wrapped__"]
