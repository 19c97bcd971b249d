"""Composing YAML files with Hydra, and resolving their interpolations."""

import copy
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from methods import checks
from methods.errors import InputError

from .catalogue import BUILT_IN, Catalogue

Config = dict[str, Any]


def _log_grid(factor: float, low: float, high: float, count: int) -> list[float]:
    """Return factor * 10**linspace(low, high, count), rounded to be equal on any machine."""
    powers = (low + (high - low) * k / max(count - 1, 1) for k in range(count))
    return [float(f"{factor * 10**power:.10g}") for power in powers]


OmegaConf.register_new_resolver("log_grid", _log_grid, replace=True)


def mapping(name: str, value: Any) -> Config:
    """Require a key that holds further keys."""
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a mapping of keys to values, not {value!r}")
    return value


def resolve(config: Config) -> Config:
    """Fill in every ${...}."""
    try:
        created = OmegaConf.create(config)
        return cast(Config, OmegaConf.to_container(created, resolve=True, throw_on_missing=True))
    except OmegaConfBaseException as error:
        raise InputError(f"Cannot resolve the config: {' '.join(str(error).split())}") from None


class Composer:
    """Composes from a scratch copy of the files, which are all UTF-8 there."""

    def __init__(self, catalogue: Catalogue, scratch: str) -> None:
        self.catalogue, self._scratch = catalogue, scratch
        self._composed: dict[tuple[str, ...], Config] = {}

    def _compose(self, name: str, *overrides: str) -> Config:
        if (name, *overrides) not in self._composed:
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # Hydra's advice on _self_
                    config = compose(name, list(overrides), return_hydra_config=True)
            except (
                HydraException,
                OmegaConfBaseException,
                yaml.YAMLError,
                ValueError,
                OSError,
            ) as error:
                folder = str(self.catalogue.config_dir or BUILT_IN)
                reason = (
                    str(error).partition("Config search path")[0].replace(self._scratch, folder)
                )
                named = " ".join([name, *overrides]).replace("_defaults study@_global_=", "study/")
                raise InputError(f"Cannot read the YAML of {named}: {reason.strip()}") from None
            composed = cast(Config, OmegaConf.to_container(config))
            choice = composed.pop("hydra")["runtime"]["choices"].get("scenario")
            if choice and isinstance(composed.get("scenario"), dict):
                composed["scenario"].setdefault("name", choice)
            self._composed[name, *overrides] = composed
        return copy.deepcopy(self._composed[name, *overrides])

    def _choose(self, group: str, name: Any) -> str:
        return checks.choice(group or "config", name, self.catalogue.names(group))

    def base(self, study: str | None, config_name: str | None) -> Config:
        """Return the defaults, under a study and then under a user's main file."""
        chosen = [f"study@_global_='{self._choose('study', study)}'"] if study is not None else []
        config: Config = {"scenario": None} | self._compose("_defaults", *chosen)
        if config_name is not None:
            name = self._choose("", config_name.removesuffix(".yaml").removesuffix(".yml"))
            config = cast(
                Config, OmegaConf.to_container(OmegaConf.merge(config, self._compose(name)))
            )
        for name in self.catalogue.names("method"):
            options = mapping(f"method.{name}", mapping("method", config["method"]).get(name, {}))
            if "_target_" not in options:
                config["method"][name] = self._method(name) | options
        return config

    def scenario(self, name: Any) -> Config:
        """Return a named scenario."""
        composed = self._compose(f"scenario/{self._choose('scenario', name)}")
        return {"name": name} | (composed.get("scenario") or {})

    def _method(self, name: str) -> Config:
        """Return a user's method/NAME.yaml, whose keys may or may not lie under its name."""
        composed = self._compose(f"method/{name}").get("method") or {}
        return mapping(f"method.{name}", composed.get(name, composed))


@contextmanager
def composer(catalogue: Catalogue) -> Iterator[Composer]:
    """Set Hydra up, and put back any set-up of the caller's own afterwards."""
    with tempfile.TemporaryDirectory() as scratch:
        texts = {name: catalogue.text(name) for name in catalogue.files}
        texts["_defaults"] = (BUILT_IN / "config.yaml").read_text(encoding="utf-8")
        for name, text in texts.items():
            file = Path(scratch, f"{name}.yaml")
            file.parent.mkdir(exist_ok=True)
            file.write_text(text, encoding="utf-8")
        callers = GlobalHydra.instance().hydra
        GlobalHydra.instance().clear()
        try:
            with initialize_config_dir(scratch, version_base="1.3"):
                yield Composer(catalogue, scratch)
        finally:
            GlobalHydra.instance().hydra = callers
