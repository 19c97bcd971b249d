"""From one resolved config to a typed cell."""

import json
import math
from typing import Any

from methods import checks
from methods.accuracy import predictive_values, require_informative
from methods.em import PROTOCOLS
from methods.errors import InputError
from methods.inference import KINDS
from methods.resampling import FEWEST_RESAMPLES, Targets

from ..plan import CURVE_POINTS, DIFFERENCE, ESTIMANDS, Cell, Experiment, Label, Precision
from ..scenarios.populations import Dependent, build_population
from ..scenarios.truth import true_values
from ..streams import STREAMS
from .composition import Config
from .method_specs import MethodFinder
from .scenario_specs import scenario_spec
from .sweep import Point

DEFAULT_ACCURACY = 0.9
MOST_REPLICATES = 99_999_999
MOST_SUBJECTS = 100_000_000
_RENAMED = ("replicates", "s")  # the summary has columns of these names already


def _predictive_pair(config: Config, prefix: str, fallback: tuple[Any, Any]) -> tuple[float, float]:
    names = f"{prefix}pi0", f"{prefix}pi1"
    pi0, pi1 = (
        checks.number(name, default if config[name] is None else config[name], 0, 1, "(]")
        for name, default in zip(names, fallback, strict=True)
    )
    require_informative(names[0], pi0, names[1], pi1)
    return pi0, pi1


def _accuracy(config: Config, scenario: dict[str, Any], prevalence: float) -> dict[str, Any]:
    """Return se, sp, prevalence, pi0 and pi1, from whichever of them were given."""
    rates = [config["se"], config["sp"]]
    has_rates = rates != [None, None]
    has_values = config["pi0"] is not None or config["pi1"] is not None
    population = build_population(scenario)
    if isinstance(population, Dependent):
        if has_rates or has_values:
            raise InputError("scenario.reference fixes the accuracy; leave out se, sp, pi0 and pi1")
        rates = list(population.accuracy())
    elif has_values:
        if has_rates:
            raise InputError("Give the accuracy as se and sp, or as pi0 and pi1, not both")
        pi0, pi1 = _predictive_pair(config, "", (None, None))
        return {"se": None, "sp": None, "prevalence": None, "pi0": pi0, "pi1": pi1}
    se, sp = (DEFAULT_ACCURACY if rate is None else rate for rate in rates)
    pi0, pi1 = predictive_values(se, sp, prevalence)
    return {"se": float(se), "sp": float(sp), "prevalence": prevalence, "pi0": pi0, "pi1": pi1}


def _intervals(config: Config) -> dict[str, Any] | None:
    settings = {
        "resamples": checks.whole("resamples", config["resamples"], FEWEST_RESAMPLES),
        "level": checks.number("level", config["level"], 0, 1, "()"),
        "kind": checks.choice("interval_kind", config["interval_kind"], KINDS),
    }
    return settings if checks.flag("intervals", config["intervals"]) else None


def _experiment(config: Config, scenario: dict[str, Any], pi0: float, pi1: float) -> Experiment:
    checks.choice("protocol", config["protocol"], PROTOCOLS)
    streams = checks.choice("streams", config["streams"], STREAMS)
    if streams == "R" and scenario.keys() & {"reference", "shared_shape"}:
        raise InputError("This scenario has no R-compatible stream; add streams=numpy")
    targets = Targets.checked(config["s"], config["pauc"])
    return Experiment(
        scenario,
        checks.whole("n", config["n"], 1, MOST_SUBJECTS),
        checks.whole("m", config["m"], 1, MOST_SUBJECTS),
        pi0,
        pi1,
        *_predictive_pair(config, "assumed_", (pi0, pi1)),
        checks.whole("seed", config["seed"], 0, 2**64 - 1),
        streams,
        list(dict.fromkeys(targets.points.tolist())),
        list(targets.pauc),
        _intervals(config),
    )


def _precision(config: Config, replicates: int) -> Precision | None:
    cap = checks.whole("max_replicates", config["max_replicates"], 1, MOST_REPLICATES)
    names = config["target_estimands"]
    names = names if isinstance(names, list) and names else [names]
    estimands = [checks.choice("estimand", name, ESTIMANDS) for name in names]
    if config["target_mcse"] is None:
        return None
    if cap < replicates:
        raise InputError(f"max_replicates = {cap} is below replicates = {replicates}")
    return Precision(checks.positive("target_mcse", config["target_mcse"]), cap, estimands)


def _truths(experiment: Experiment) -> tuple[list[float | None], list[list[float]]]:
    """Return `Cell.truth` and `Cell.true_curves`, rounded to be equal on any machine."""
    points, (low, high) = (*experiment.s, *CURVE_POINTS), experiment.pauc
    truths = [true_values(marker, points, (low, high)) for marker in experiment.population.markers]
    values = []
    for marker, estimand, s in experiment.quantities:
        each = [t.roc[points.index(s)] if s is not None else getattr(t, estimand) for t in truths]
        value = each[0] - each[1] if marker == DIFFERENCE else each[int(marker) - 1]
        rounded = float(f"{value:.10g}") if estimand == "cutoff" else round(value, 10) + 0.0
        values.append(None if math.isnan(value) else rounded)
    return values, [[round(y, 10) for y in truth.roc[len(experiment.s) :]] for truth in truths]


def _label(value: Any) -> Label:
    plain = value is None or (isinstance(value, str | int | float) and not isinstance(value, bool))
    return value if plain else json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def build_cell(point: Point, finder: MethodFinder) -> Cell:
    """Check every setting of one cell."""
    config = point.config
    prevalence = checks.number("prevalence", config["prevalence"], 0, 1, "()")
    scenario = scenario_spec(config["scenario"], prevalence)
    accuracy = _accuracy(config, scenario, prevalence)
    experiment = _experiment(config, scenario, accuracy["pi0"], accuracy["pi1"])
    replicates = checks.whole("replicates", config["replicates"], 1, MOST_REPLICATES)
    labels: dict[str, Label] = {
        "scenario": str(config["scenario"].get("name", "custom")),
        "se": accuracy["se"],
        "sp": accuracy["sp"],
        "n": experiment.n,
        "m": experiment.m,
    } | accuracy
    if config["assumed_pi0"] is not None or config["assumed_pi1"] is not None:
        labels |= {"assumed_pi0": experiment.assumed_pi0, "assumed_pi1": experiment.assumed_pi1}
    for key, value in point.varied.items():
        labels.setdefault(f"{key}_setting" if key in _RENAMED else key, _label(value))
    methods = finder.specs(config["methods"], config["method"])
    precision = _precision(config, replicates)
    return Cell(labels, experiment, methods, replicates, precision, *_truths(experiment))
