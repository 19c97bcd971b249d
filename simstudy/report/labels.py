"""Short names for cells and estimands."""

from collections.abc import Sequence

from ..plan import DIFFERENCE, Label, Quantity, Study
from ..summary.records import label_columns

_PAIRS = {"se": "sp", "n": "m", "pi0": "pi1", "assumed_pi0": "assumed_pi1"}
ESTIMAND_NAMES = {"auc": "AUC", "youden": "Youden", "pauc": "pAUC", "cutoff": "Cutoff"}


def estimand_name(quantity: Quantity) -> str:
    """Return the paper's heading, such as "ΔROC(0.2)"."""
    name = ESTIMAND_NAMES.get(quantity.estimand) or f"ROC({quantity.s:g})"
    return f"Δ{name}" if quantity.marker == DIFFERENCE else name


def marker_name(marker: str) -> str:
    """Return "marker 1" or "marker 1 less marker 2"."""
    return "marker 1 less marker 2" if marker == DIFFERENCE else f"marker {marker}"


def _shown(value: Label) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return "-" if value is None else str(value)


class Labels:
    """The parameters that tell a study's cells apart, with equal pairs joined as "n = m".

    `columns` has each heading's value in every cell. `constants` has the other parameters.
    """

    def __init__(self, study: Study) -> None:
        values = {
            key: [cell.labels.get(key) for cell in study.cells] for key in label_columns(study)
        }
        if None not in values["se"]:
            del values["pi0"], values["pi1"]
        self.columns: dict[str, list[str]] = {}
        self.constants: dict[str, str] = {}
        self.size_column = "n"
        joined = {
            first: second
            for first, second in _PAIRS.items()
            if first in values and values[first] == values[second]
        }
        for key, column in values.items():
            if key in joined.values() or set(column) == {None}:
                continue
            heading = f"{key} = {joined[key]}" if key in joined else key
            heading = heading.removeprefix("scenario.").removeprefix("method.")
            heading = heading.replace("= assumed_", "= ")
            if key == "n":
                self.size_column = heading
            if len(set(column)) > 1 or key in ("se", "sp", "n", "m", "pi0", "pi1"):
                self.columns[heading] = [_shown(value) for value in column]
            else:
                self.constants[heading] = _shown(column[0])

    def varying(self) -> list[str]:
        """Return the headings whose values differ between cells."""
        return [heading for heading, column in self.columns.items() if len(set(column)) > 1]

    def values(self, cell: int) -> list[str]:
        """Return one cell's entry under each heading."""
        return [column[cell] for column in self.columns.values()]

    def describe(self, cell: int, headings: Sequence[str] | None = None) -> str:
        """Return a name such as "se = sp = 0.9, n = m = 300"."""
        chosen = self.columns if headings is None else headings
        return ", ".join(f"{heading} = {self.columns[heading][cell]}" for heading in chosen)
