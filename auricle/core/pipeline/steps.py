"""One plugin's turn in the pipeline: check its needs, call it, and record what became of it."""

import logging
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from auricle import progress
from auricle.core.model.analysis import Step
from auricle.core.model.beats import Beats
from auricle.core.model.plugin_info import Kind, Needs
from auricle.core.model.recording import Patient, Recording
from auricle.core.model.results import Declined
from auricle.core.plugin_host.registry import Plugin, PluginError, Registry
from auricle.errors import AuricleError
from auricle.signal.parallel import give_back_memory

log = logging.getLogger(__name__)

_MANY_DAYS_S = 2 * 86_400  # a shorter recording gains more by reusing its pages
_PATIENT_FACTS = {"age_years": "age", "sex": "sex", "weight_kg": "weight", "height_cm": "height"}


class Steps:
    """The record of one analysis's plugin calls."""

    def __init__(self, registry: Registry, recording: Recording, patient: Patient) -> None:
        self.registry, self.recording, self.patient = registry, recording, patient
        self.done: list[Step] = []

    def run(self, kind: Kind, name: str, beats: Beats | None, call: Callable[[Plugin], Any]) -> Any:
        """The plugin's result, or None with the reason in the last step."""
        facts: dict[str, Any] = {"kind": kind, "plugin": name}
        if self.recording.duration_s > _MANY_DAYS_S:
            give_back_memory()
        try:
            plugin = self.registry.get(name, kind)
            model = plugin.model
            facts |= {"title": plugin.info.title, "version": plugin.version}
            facts |= {"model_sha256": model.sha256 if model else None}
            with progress.stage(plugin.info.title):
                result = unmet(plugin.info.needs, self.recording, beats, self.patient) or call(plugin)
        except Exception as error:  # whatever a plugin's slip sets off costs this result only
            log.debug("plugin %s failed", name, exc_info=error)
            cause = str(error) if isinstance(error, AuricleError) else f"{type(error).__name__}: {error}"
            reason = cause if isinstance(error, PluginError) else f"plugin {name} failed: {cause}"
            self.done.append(Step(**facts, outcome="failed", reason=reason))
            return None
        if isinstance(result, Declined):
            self.done.append(Step(**facts, outcome="declined", reason=result.reason))
            return None
        self.done.append(Step(**facts, outcome="result"))
        return result

    def skip(self, kind: Kind, name: str, reason: str) -> None:
        self.done.append(Step(kind=kind, plugin=name, outcome="declined", reason=reason))


def unmet(needs: Needs, recording: Recording, beats: Beats | None, patient: Patient) -> Declined | None:
    if missing := [module for module in needs.modules if find_spec(module.partition(".")[0]) is None]:
        return Declined(f"needs {', '.join(missing)}: run `{needs.install or 'pip install ' + missing[0]}`")
    if needs.waveform and not recording.leads:
        return Declined("needs an ECG waveform, and this recording has beat times only")
    if recording.leads and (fs_hz := max(lead.fs_hz for lead in recording.leads)) < needs.min_fs_hz:
        return Declined(
            f"needs an ECG sampled at {needs.min_fs_hz:g} Hz or more, and this one has {fs_hz:g} Hz"
        )
    length_s = recording.duration_s if beats is None else beats.analysable_s
    if length_s < needs.min_duration_s:
        return Declined(
            f"needs {needs.min_duration_s:g} s of usable recording, and there are {int(length_s)} s"
        )
    if beats is not None and len(beats) < needs.min_beats:
        return Declined(f"needs {needs.min_beats:,} usable beats, and there are {len(beats):,}")
    if unknown := [_PATIENT_FACTS[fact] for fact in needs.patient if getattr(patient, fact) is None]:
        return Declined(f"needs the patient's {' and '.join(unknown)}")
    return None
