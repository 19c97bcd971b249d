"""Keeping only the replicates that all of some methods completed."""

from dataclasses import replace

import numpy as np

from ..store.rows import ESTIMATE, NOT_ESTIMATED, Rows


def in_common(by_name: dict[str, Rows]) -> dict[str, Rows]:
    """Blank each estimand wherever a method that estimates it has no estimate.

    A marker's curve goes wherever a method that has curves lacks it.
    """
    if not by_name:
        return {}
    lacking = np.array([np.isnan(rows.values[:, :, ESTIMATE]) for rows in by_name.values()])
    omits = np.array([(rows.status == NOT_ESTIMATED).any(axis=0) for rows in by_name.values()])
    dropped = (lacking & ~(omits & lacking.all(axis=1))[:, None]).any(axis=0)
    no_curve = np.array([np.isnan(rows.curves).any(axis=2) for rows in by_name.values()])
    dropped_curves = np.any(no_curve & ~no_curve.all(axis=1, keepdims=True), axis=0)
    return {
        name: replace(
            rows,
            values=np.where(np.expand_dims(dropped, -1), np.nan, rows.values),
            curves=np.where(np.expand_dims(dropped_curves, -1), np.float32("nan"), rows.curves),
        )
        for name, rows in by_name.items()
    }
