"""Finds plugins through the entry-point group `auricle`, and calls them with their faults contained."""

import logging
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from auricle.config.policy import Policy
from auricle.core.model.calibration import Calibration
from auricle.core.model.plugin_info import API_VERSION, Kind, PluginInfo, Settings, misdeclared, resolve
from auricle.core.model.trained_model import Model
from auricle.core.plugin_host.contracts import checked
from auricle.core.plugin_host.hooks import HOOKS_OF_KIND
from auricle.core.plugin_host.runners import ChildRunner, LocalRunner, Runner, local_runner
from auricle.errors import AuricleError

log = logging.getLogger(__name__)


class PluginError(AuricleError):
    """A plugin is missing, broken or failed. The message names it."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Plugin:
    """One installed plugin, imported when first used."""

    name: str
    runner: Runner
    version: str = "0"
    built_in: bool = False
    site_settings: Settings = field(default_factory=dict)
    site_model: Model | None = None
    timeout_s: float | None = 300.0

    @classmethod
    def of(cls, name: str, implementation: object) -> "Plugin":
        """A plugin from a module or object that is not installed."""
        return cls(name=name, runner=LocalRunner(lambda: implementation))

    @cached_property
    def info(self) -> PluginInfo:
        try:
            implemented = self.runner.implemented(self.timeout_s)
            info = self.runner.call("describe", {}, self.timeout_s) if "describe" in implemented else None
        except (Exception, SystemExit) as error:
            raise self._failure("failed to load", error) from error
        if not isinstance(info, PluginInfo) or info.kind not in HOOKS_OF_KIND:
            raise PluginError(
                f"plugin {self.name} has no `describe` hook that gives a PluginInfo of a known kind"
            )
        if info.api_version != API_VERSION:
            raise PluginError(
                f"plugin {self.name} is for plugin API {info.api_version}; this is {API_VERSION}"
            )
        if not self.built_in and (fault := misdeclared(info)):
            raise PluginError(f"plugin {self.name} describes itself wrongly: {fault}")
        if missing := set(HOOKS_OF_KIND[info.kind]) - implemented:
            raise PluginError(f"plugin {self.name} is a {info.kind} without the hook `{missing.pop()}`")
        return info

    @property
    def problem(self) -> str | None:
        """Why the plugin cannot be loaded, if so."""
        try:
            _ = self.info
        except PluginError as error:
            return str(error)
        return None

    @property
    def settings(self) -> Settings:
        return resolve(self.info.settings, self.site_settings)

    @property
    def model(self) -> Model | None:
        folder = self.info.model_dir
        return self.site_model or (_shipped_model(Path(folder)) if folder else None)

    @property
    def calibration(self) -> Calibration | None:
        """None unless it was measured on the plugin as it now runs."""
        if (model := self.model) is None or model.card.plugin_version not in (None, self.version):
            return None
        measured = {setting.name: setting.default for setting in self.info.settings} | model.card.settings
        return model.card.calibration if measured == self.settings else None

    def implements(self, hook: str) -> bool:
        return self.problem is None and hook in self.runner.implemented(self.timeout_s)

    def call(self, hook: str, **arguments: Any) -> Any:
        """The checked result, or Declined. Any fault becomes an AuricleError."""
        _ = self.info
        try:
            # Training must work when the shipped model is absent, since it is what makes that model.
            if hook not in ("recognise", "train"):
                arguments = {"settings": self.settings, "model": self.model, "events": (), **arguments}
            timeout_s = None if hook in ("train", "evaluate") else self.timeout_s
            return checked(hook, self.runner.call(hook, arguments, timeout_s), arguments)
        except AuricleError:
            raise
        except (Exception, SystemExit) as error:
            raise self._failure("failed", error) from error

    def _failure(self, what: str, error: BaseException) -> PluginError:
        log.debug("plugin %s %s", self.name, what, exc_info=error)
        kind = {"ContractError": "it", "ChildError": ""}.get(type(error).__name__, f"{type(error).__name__}:")
        return PluginError(" ".join(f"plugin {self.name} {what}: {kind} {error}".split())[:500])


_shipped_model = cache(Model.load)


class Registry:
    """An unchanging set of plugins."""

    def __init__(self, plugins: Iterable[Plugin], disabled: Iterable[str] = ()) -> None:
        self._plugins = {plugin.name: plugin for plugin in plugins}
        self._disabled = frozenset(disabled)

    @classmethod
    def installed(cls) -> "Registry":
        return cls(_installed(_search_path_state()))

    def __iter__(self) -> Iterator[Plugin]:
        return iter(self._plugins.values())

    def get(self, name: str, kind: Kind | None = None) -> Plugin:
        if name in self._disabled:
            raise PluginError(f"plugin {name} is installed, but an administrator has not enabled it")
        if name not in self._plugins:
            raise PluginError(f"no plugin named {name!r} is installed; see `auricle plugin list`")
        plugin = self._plugins[name]
        if kind and plugin.info.kind != kind:
            raise PluginError(f"plugin {name} is a {plugin.info.kind}, not a {kind}")
        return plugin

    def of_kind(self, kind: Kind) -> list[Plugin]:
        return [plugin for plugin in self if plugin.problem is None and plugin.info.kind == kind]

    def adding(self, *plugins: Plugin) -> "Registry":
        return Registry([*self, *plugins], self._disabled)

    def enabled_by(self, policy: Policy) -> "Registry":
        """What the service may run: built-ins, and the plugins that an administrator enabled."""
        disabled = self._disabled | {
            p.name for p in self if not p.built_in and p.name not in policy.enabled_plugins
        }
        return Registry((plugin for plugin in self if plugin.name not in disabled), disabled)

    def with_models(self, models: Mapping[str, Model]) -> "Registry":
        """These plugins, with the given models in place of the shipped ones."""
        return self.adding(*(replace(p, site_model=models[p.name]) for p in self if p.name in models))

    def configured(self, policy: Policy) -> "Registry":
        """These plugins, with the policy's settings and time limit."""
        limit_s = policy.plugin_timeout_s
        return self.adding(
            *(replace(p, site_settings=policy.settings.get(p.name, {}), timeout_s=limit_s) for p in self)
        )


def _search_path_state() -> tuple[tuple[str, int], ...]:
    """Changes when a package is installed, so that a running service sees a new plugin."""
    state = []
    for folder in filter(None, sys.path):
        with suppress(OSError):
            state.append((folder, Path(folder).stat().st_mtime_ns))
    return tuple(state)


@lru_cache(maxsize=1)
def _installed(_state: object) -> tuple[Plugin, ...]:
    points = entry_points(group="auricle")
    packages = {package: package.metadata for package in {point.dist for point in points} if package}
    plugins = [
        _plugin(point.name, point.value, packages[point.dist]["Name"], packages[point.dist]["Version"])
        for point in points
        if point.dist
    ]
    # Built-ins come last, so that another package cannot take one's name.
    return tuple(sorted(plugins, key=lambda plugin: (plugin.built_in, plugin.name)))


@cache
def _plugin(name: str, target: str, package: str, version: str) -> Plugin:
    built_in = package == "auricle"
    runner = local_runner(target) if built_in else ChildRunner(target)
    return Plugin(name=name, runner=runner, version=version, built_in=built_in)
