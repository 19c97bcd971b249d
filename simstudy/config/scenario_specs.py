"""Checking a scenario's config, and putting it in the form that a manifest holds."""

import math
from typing import Any

from methods import checks
from methods.errors import InputError

from .composition import mapping

_DISTRIBUTIONS = ("healthy", "diseased", "healthy2", "diseased2")
_KEYS = (*_DISTRIBUTIONS, "correlation", "shared_shape", "reference", "rounding", "options", "name")
_REFERENCE_KEYS = ("intercept", "effect", "variance", "covariance")


def _given(name: str, value: Any) -> dict[str, Any]:
    return {key: item for key, item in mapping(name, value).items() if item is not None}


def _real(name: str, value: Any) -> float:
    return checks.number(name, value, -math.inf, math.inf, "()")


def _mixture(name: str, parts: Any) -> dict[str, Any]:
    if not isinstance(parts, list) or not parts:
        raise InputError(f"{name}.mixture must be a list of distributions, each with a weight")
    checked = []
    for place, part in enumerate(parts):
        here = f"{name}.mixture.{place}"
        part = _given(here, part)
        weight = checks.number(f"{here}.weight", part.pop("weight", None), 0, 1, "(]")
        checked.append({"weight": weight} | _distribution(here, part))
    total = sum(part["weight"] for part in checked)
    if abs(total - 1) > 1e-9:
        raise InputError(f"The weights of {name}.mixture add up to {total:g}, not 1")
    return {"mixture": checked}


def _family(name: str, family: Any) -> Any:
    from scipy import stats

    families = [key for key, item in vars(stats).items() if isinstance(item, stats.rv_continuous)]
    if isinstance(getattr(stats, str(family), None), stats.rv_discrete):
        raise InputError(f"{name} must be continuous, but {family} is discrete")
    return getattr(stats, checks.choice(f"distribution in {name}:", family, families))


def _distribution(name: str, config: Any) -> dict[str, Any]:
    given = _given(name, config)
    if "mixture" in given:
        if len(given) > 1:
            raise InputError(f"{name} is a mixture, so set its parts, as {name}.mixture.0.loc")
        return _mixture(name, given["mixture"])
    if "distribution" not in given:
        raise InputError(f"{name} needs a distribution, as in {{distribution: norm, loc: 1}}")
    chosen = given.pop("distribution")
    family = None if chosen == "norm" else _family(name, chosen)
    shapes = family.shapes.split(", ") if family and family.shapes else []
    for key in given:
        checks.choice(f"parameter of {chosen} in {name}:", key, [*shapes, "loc", "scale"])
    if missing := [shape for shape in shapes if shape not in given]:
        raise InputError(f"{name} needs {chosen}'s parameter {' and '.join(missing)}")
    parameters = {shape: _real(f"{name}.{shape}", given[shape]) for shape in shapes}
    parameters["loc"] = _real(f"{name}.loc", given.get("loc", 0))
    parameters["scale"] = checks.positive(f"{name}.scale", given.get("scale", 1))
    if family and math.isnan(family.support(**parameters)[0]):
        raise InputError(f"{name} has parameters that {chosen} does not allow: {given}")
    return {"distribution": chosen} | parameters


def _shared_shape(value: Any, spec: dict[str, Any]) -> float:
    if any(spec[key].get("distribution") != "gamma" for key in _DISTRIBUTIONS):
        raise InputError("scenario.shared_shape needs four gamma distributions")
    smallest = min(spec[key]["a"] for key in _DISTRIBUTIONS)
    return checks.number("scenario.shared_shape", value, 0, smallest)


def _reference(config: Any, prevalence: float) -> dict[str, float]:
    given = _given("scenario.reference", config)
    for key in given:
        checks.choice("key in scenario.reference:", key, _REFERENCE_KEYS)
    model = {key: _real(f"scenario.reference.{key}", given.get(key)) for key in _REFERENCE_KEYS}
    checks.number("scenario.reference.variance", model["variance"], 0, 25)
    checks.number("scenario.reference.intercept", model["intercept"], -10, 10)
    if model["covariance"] ** 2 > model["variance"]:
        raise InputError("scenario.reference.covariance cannot exceed the root of its variance")
    return model | {"prevalence": prevalence}


def scenario_spec(config: Any, prevalence: float) -> dict[str, Any]:
    """Return what determines the samples, with every default filled in."""
    given = _given("scenario", config)
    for key in given:
        checks.choice("key in scenario:", key, _KEYS)
    two = "healthy2" in given or "diseased2" in given
    spec: dict[str, Any] = {
        key: _distribution(f"scenario.{key}", given.get(key, {}))
        for key in _DISTRIBUTIONS[: 4 if two else 2]
    }
    joins = [key for key in ("correlation", "shared_shape") if key in given]
    if joins and not two:
        raise InputError(f"scenario.{joins[0]} needs a second marker: healthy2 and diseased2")
    if len(joins) == 2:
        raise InputError("A scenario takes correlation or shared_shape, not both")
    if "shared_shape" in given:
        spec["shared_shape"] = _shared_shape(given["shared_shape"], spec)
    elif two:
        spec["correlation"] = checks.number(
            "scenario.correlation", given.get("correlation", 0), -1, 1
        )
    if "reference" in given:
        if two:
            raise InputError("scenario.reference works with one marker only")
        spec["reference"] = _reference(given["reference"], prevalence)
    if "rounding" in given:
        spec["rounding"] = checks.positive("scenario.rounding", given["rounding"])
    return spec
