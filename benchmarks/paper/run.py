"""What an experiment needs from the command: its size, a progress bar, a clock and figures."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from matplotlib.figure import Figure
from tqdm import tqdm

from sme_ros.sets import Enclosure
from sme_ros.status import Status

Item = TypeVar("Item")


@dataclass(frozen=True)
class Run:
    label: str
    quick: bool
    plots: Path
    clock: Callable[[], float]

    def size(self, full: Item, quick: Item) -> Item:
        return quick if self.quick else full

    def progress(self, items: Iterable[Item]) -> Iterable[Item]:
        return tqdm(list(items), self.label, leave=False, disable=None)

    def timed(self, call: Callable[..., Item], *args: Any, **options: Any) -> tuple[Item, float]:
        start = self.clock()
        return call(*args, **options), self.clock() - start

    @contextmanager
    def figure(self, name: str, panels: int) -> Iterator[Any]:
        """Yield a row of axes, and save them as paper_NAME.png."""
        figure = Figure(figsize=(0.6 + 3.3 * panels, 3), layout="constrained")
        row = figure.subplots(1, panels, squeeze=False)[0]
        yield row
        for axes in row:
            axes.grid(alpha=0.25)
            if axes.get_legend_handles_labels()[0]:
                axes.legend(fontsize=8)
        figure.savefig(self.plots / f"paper_{name}.png", dpi=80)


def bounded(result: Enclosure) -> Enclosure:
    """The result, which must be what was asked for: a table never hides a failure."""
    if result.status is not Status.BOUNDED or result.reason:
        raise RuntimeError(f"{result.status.name}: {result.reason}")
    return result


def radius(result: Enclosure) -> float:
    return float(bounded(result).ellipsoid.principal_axes()[0][0])


def figures(value: float, digits: int = 3) -> str:
    """So many significant digits, with an exponent only for small numbers."""
    return f"{value:,.0f}" if value >= 10**digits else f"{value:.{digits}g}"
