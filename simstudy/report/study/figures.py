"""The figures of a study's report."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from methods.arrays import Floats

from ...plan.experiment import CURVE_POINTS, DIFFERENCE, Quantity
from ...summary.aggregation import Summary
from ..drawing import COLOURS, Drawing, add_legend, folded, line_style, panels, symbol
from .labels import Labels, estimand_name, marker_name
from .tables import shown_markers, shown_quantities

Item = TypeVar("Item")
_MOST_NAMED_CELLS = 24
_MOST_PAGES = 12
_Z = 1.96


def _pages(items: Sequence[Item], size: int) -> Iterator[tuple[str, str, Sequence[Item]]]:
    """Yield each page's suffix for its file, its remark for the caption, and its items."""
    total = math.ceil(len(items) / size)
    for page in range(min(total, _MOST_PAGES)):
        remark = f" Part {page + 1} of {total}." if total > 1 else ""
        if page + 1 == _MOST_PAGES < total:
            remark += " The others are not drawn; the CSV files have their numbers."
        yield f"_part{page + 1}" if total > 1 else "", remark, items[page * size :][:size]


class _Plots:
    """The figures of one marker, or of the difference."""

    def __init__(self, summary: Summary, marker: str) -> None:
        self.summary, self.marker = summary, marker
        self.labels = Labels(summary.study)
        self.quantities = shown_quantities(summary, marker)
        self.methods = list(dict.fromkeys(m.name for c in summary.study.cells for m in c.methods))
        two = any(len(cell.experiment.markers) > 1 for cell in summary.study.cells)
        self.suffix = (f"_{marker}" if marker == DIFFERENCE else f"_marker{marker}") if two else ""
        self.about = f" For {marker_name(marker)}." if two else ""

    def drawing(self, name: str, caption: str, figure: Any, page: str = "") -> Drawing:
        add_legend(figure)
        if self.summary.missing:
            figure.text(0.005, 0.005, "Incomplete study", color=COLOURS[0], weight="bold")
        return Drawing(name + self.suffix + page, caption + self.about, figure)

    def series(self, method: str, quantity: Quantity, measure: str) -> Floats:
        """Return a measure times 100 in every cell."""
        records = (result.measures.get((method, quantity), {}) for result in self.summary.cells)
        return 100 * np.array([record.get(measure, np.nan) for record in records])

    def name(self, cell: int) -> str:
        return self.labels.describe(cell, self.labels.varying() or None)

    def bias(self) -> Drawing:
        count, shown = len(self.summary.cells), len(self.quantities)
        named = count <= _MOST_NAMED_CELLS
        if named:
            height = 0.7 + count * 0.11 * (len(self.methods) + 1)
            figure, axes = panels(shown, 4, 2.7, height, sharey=True)
        else:
            figure, axes = panels(shown, 1, 10.5, 1.9, sharex=True)
        for panel, quantity in zip(axes, self.quantities, strict=True):
            for k, method in enumerate(self.methods):
                place = np.arange(1, count + 1) + 0.7 * ((k + 0.5) / len(self.methods) - 0.5)
                bias = self.series(method, quantity, "bias")
                error = _Z * self.series(method, quantity, "bias_mcse")
                colour = line_style(k)["color"]
                points = (bias, place) if named else (place, bias)
                (panel.hlines if named else panel.vlines)(place, bias - error, bias + error, colour)
                panel.plot(*points, symbol(k), color=colour, label=method, ms=3.5 if named else 2)
            (panel.axvline if named else panel.axhline)(0, color="0.4", linewidth=0.7, zorder=0)
            panel.set_title(estimand_name(quantity))
            if named:
                names = [folded(self.name(cell), 44) for cell in range(count)]
                panel.set(xlabel="Bias × 100", ylim=(count + 0.6, 0.4))
                panel.set_yticks(range(1, count + 1), names)
            else:
                panel.set_ylabel("Bias × 100")
        if not named:
            axes[-1].set_xlabel("Cell, as numbered in the design")
        return self.drawing("bias", "Bias, with 95% Monte Carlo intervals.", figure)

    def mse_against_n(self) -> Iterator[Drawing]:
        others = [name for name in self.labels.varying() if name != self.labels.size_column]
        groups: dict[str, list[int]] = {}
        for cell in range(len(self.summary.cells)):
            groups.setdefault(self.labels.describe(cell, others), []).append(cell)
        sizes = np.array(
            [cell.experiment.n or cell.experiment.size for cell in self.summary.study.cells]
        )
        for suffix, remark, page in _pages(list(groups.items()), 5):
            shown = len(self.quantities)
            figure, axes = panels(len(page) * shown, shown, 2.6, 2.0)
            for row, (name, members) in enumerate(page):
                cells = sorted(members, key=lambda cell: sizes[cell])
                for column, quantity in enumerate(self.quantities):
                    panel = axes[row * shown + column]
                    self._mse_panel(panel, quantity, cells, sizes[cells])
                    panel.set_title(f"{estimand_name(quantity)}\n{folded(name)}".strip())
            figure.supxlabel("Controls, n", size="medium")
            figure.supylabel("MSE × 100", size="medium")
            caption = f"Mean squared error against n, with 95% Monte Carlo intervals.{remark}"
            yield self.drawing("mse", caption, figure, suffix)

    def _mse_panel(self, panel: Axes, quantity: Quantity, cells: list[int], sizes: Floats) -> None:
        for k, method in enumerate(self.methods):
            mse = self.series(method, quantity, "mse")[cells]
            error = _Z * self.series(method, quantity, "mse_mcse")[cells]
            panel.plot(sizes, mse, marker=symbol(k), label=method, **line_style(k))
            panel.vlines(sizes, mse - error, mse + error, line_style(k)["color"])
        panel.set_ylim(bottom=0)
        if len(set(sizes)) <= 4:
            panel.set_xticks(sorted(set(sizes)))

    def nested_loop(self) -> Drawing:
        factors = self.labels.varying() or [self.labels.size_column]
        levels = {name: list(dict.fromkeys(self.labels.columns[name])) for name in factors}
        codes = np.array([[levels[f].index(v) for v in self.labels.columns[f]] for f in factors])
        order = np.lexsort(codes[::-1])
        edges = np.arange(order.size + 1) + 0.5
        steps = np.append(order, order[-1])
        figure, axes = panels(len(self.quantities) + 1, 1, 10.5, 1.7, sharex=True)
        for panel, quantity in zip(axes, self.quantities, strict=False):
            for k, method in enumerate(self.methods):
                rmse = self.series(method, quantity, "rmse")[steps]
                panel.step(edges, rmse, where="post", label=method, **line_style(k))
            panel.set(title=estimand_name(quantity), ylabel="RMSE × 100")
            panel.set_ylim(0, 1.08 * abs(panel.get_ylim()[1]))
        key = axes[-1]
        for row, name in enumerate(factors):
            heights = 0.5 * codes[row, steps] / max(len(levels[name]) - 1, 1) - row
            key.step(edges, heights, where="post", color="0.3", linewidth=0.9)
            shown = (
                levels[name]
                if len(levels[name]) <= 10
                else [*levels[name][:3], "...", levels[name][-1]]
            )
            key.text(0.5, 0.58 - row, f"{name}: {', '.join(shown)}"[:150], size=8)
        key.set(ylim=(0.9 - len(factors), 1), xlabel="Cells, with the parameters nested as drawn")
        key.yaxis.set_major_locator(NullLocator())
        key.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        key.spines["left"].set_visible(False)
        caption = "Nested-loop plot of root mean squared error. Grey steps give the parameters."
        return self.drawing("nested_loop", caption, figure)

    def roc_curves(self) -> Iterator[Drawing]:
        cells = [
            (place, result)
            for place, result in enumerate(self.summary.cells)
            if self.marker in result.cell.experiment.markers
        ]
        for suffix, remark, page in _pages(cells, 20):
            size = 4.2 if len(page) == 1 else 2.6
            figure, axes = panels(len(page), 3 if len(page) < 10 else 4, size, size)
            for panel, (place, result) in zip(axes, page, strict=True):
                for k, method in enumerate(self.methods):
                    if curve := result.curves.get((method, self.marker)):
                        style = line_style(k)
                        band = CURVE_POINTS, curve.low, curve.high
                        panel.fill_between(*band, color=style["color"], alpha=0.15, linewidth=0)
                        panel.plot(CURVE_POINTS, curve.mean, label=method, **style)
                truth = result.cell.true_curves[int(self.marker) - 1]
                panel.plot(CURVE_POINTS, truth, color="black", linewidth=0.8, label="truth")
                panel.set(xlim=(0, 1), ylim=(0, 1.01), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
                panel.set_title(folded(self.name(place)))
            figure.supxlabel("1 − specificity", size="medium")
            figure.supylabel("Sensitivity", size="medium")
            caption = (
                "Mean ROC curves against the truth. At each point a band holds the middle 95% "
                f"of the replicates.{remark}"
            )
            yield self.drawing("roc", caption, figure, suffix)

    def zip_plots(self) -> Iterator[Drawing]:
        cells = [(place, result) for place, result in enumerate(self.summary.cells) if result.zips]
        auc, columns = Quantity(self.marker, "auc"), len(self.methods)
        for suffix, remark, page in _pages(cells, 6):
            figure, axes = panels(len(page) * columns, columns, 2.7, 2.0, sharex="row", sharey=True)
            for row, (place, result) in enumerate(page):
                for column, method in enumerate(self.methods):
                    panel = axes[row * columns + column]
                    limits = result.zips.get((method, self.marker), np.empty((0, 2)))
                    centiles = 100 * (np.arange(len(limits)) + 0.5) / max(len(limits), 1)
                    misses = (limits[:, 0] > 0) | (limits[:, 1] < 0)
                    colours = np.where(misses, COLOURS[0], COLOURS[5]).tolist()
                    panel.hlines(centiles, limits[:, 0], limits[:, 1], colours, linewidth=0.6)
                    panel.axvline(0, color="black", linewidth=0.7)
                    level = (result.cell.experiment.intervals or {})["level"]
                    panel.axhline(100 * level, color="black", linewidth=0.7, linestyle=":")
                    coverage = self.series(method, auc, "coverage")[place]
                    panel.set_title(
                        f"{folded(method)}: {coverage:.1f}%\n{folded(self.name(place))}"
                    )
            axes[0].plot([], [], color=COLOURS[5], label="covers")
            axes[0].plot([], [], color=COLOURS[0], label="misses")
            figure.supxlabel(f"Interval for {estimand_name(auc)}, less the truth", size="medium")
            figure.supylabel("Centile of |error| / se", size="medium")
            caption = (
                "Zip plot: up to 200 intervals at evenly spaced ranks, with those that miss on "
                f"top. The dotted line is the nominal level.{remark}"
            )
            yield self.drawing("zip", caption, figure, suffix)


def study_drawings(summary: Summary) -> Iterator[Drawing]:
    """Draw each figure when it is asked for."""
    markers = shown_markers(summary)
    for plots in (_Plots(summary, marker) for marker in markers):
        yield plots.bias()
        yield from plots.mse_against_n()
        yield plots.nested_loop()
        yield from plots.zip_plots()
    for marker in ("1", "2"):
        if marker in markers or DIFFERENCE in markers:
            yield from _Plots(summary, marker).roc_curves()
