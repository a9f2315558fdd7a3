"""Thresholds, the rules of advice, the Bayesian method, and which plugins run."""

from flask import request
from pydantic import BaseModel
from werkzeug.wrappers import Response

from auricle.config.chart_policy import ChartPolicy
from auricle.config.event_thresholds import EventThresholds
from auricle.config.policy import Policy
from auricle.core.model.plugin_info import Kind
from auricle.core.plugin_host.registry import Registry
from auricle.service.policy import model_store, policies
from auricle.web.console.access import area
from auricle.web.console.admin.changes import basis, propose
from auricle.web.console.admin.forms import Field, changed
from auricle.web.console.pages import page, refusal
from auricle.web.database import db

routes = area("policy", "admin", prefix="/admin")

_LABELS = {
    "min_episode_s": "Shortest episode, s",
    "min_analysable_s": "Least analysable signal, s",
    "min_analysable_share": "Least analysable share, 0 to 1",
    "likely_probability": "AF is likely from, 0 to 1",
    "monitor_probability": "Monitor longer from, 0 to 1",
    "bayes_method": "Bayesian method",
    "hrv": "Heart rate variability",
    "screens_in_ehr": "Write screens to the EHR",
    "plugin_timeout_s": "Time limit, s",
    "read": "Read charts",
    "rate_control_bpm": "Review rate control over, a minute",
    "monitor_charge_af": "Monitor longer from CHARGE-AF, 0 to 1",
    "known_af_prior": "Prior with known AF, 0 to 1",
    "enabled": "Open to patients",
    "results": "Show a result",
    "clinic_recordings": "Show the clinic's recordings",
    "write_to_ehr": "Write patients' recordings to the EHR",
    "max_upload_mb": "Largest file, MB",
    "invitation_days": "An invitation lasts, days",
    "remember_days": "Stay signed in, days",
    "signal_days": "Delete signals after, days",
    "drop_unsigned": "Also those of unsigned results",
    "refresh_hours": "Read a chart again after, h",
}
_CHOICES = {
    "results": {"signed": "Once it is signed", "at-once": "At once"},
    "bayes_method": {
        "recording": "Whole recording",
        "independent-windows": "Independent windows (overconfident)",
    },
    "guideline": {"esc-2024": "ESC 2024", "acc-aha-2023": "ACC/AHA 2023"},
    "anticoagulation_from": {"considered": "Considered (class IIa)", "recommended": "Recommended (class I)"},
}
_EVENT_GROUPS = {
    "Pauses": ("pause",),
    "Bradycardia": ("bradycardia",),
    "Tachycardia": ("tachycardia",),
    "Ventricular rhythms": ("vt", "vf"),
}
_REQUIRED: tuple[Kind, ...] = ("beat-finder", "detector")
_OPTIONAL: tuple[Kind, ...] = ("hrv", "regression", "forecaster")


@routes.route("/settings", methods=["GET", "POST"])
def settings() -> Response:
    number, policy = basis()
    registry = model_store.registry_for(db(), policy)
    groups = {
        "Atrial fibrillation": _fields(policy, "thresholds"),
        **_event_groups(policy.events),
        "Chart and advice": [
            *(
                _field(policy.chart, name, "chart.")
                for name in ChartPolicy.model_fields
                if name != "code_lists"
            ),
            _plugin_list(policy, registry, "adviser"),
        ],
        "Analysis": [
            *(_slot(policy, registry, kind) for kind in _REQUIRED),
            _plugin_list(policy, registry, "annotator"),
            _field(policy, "bayes_method"),
            *(_slot(policy, registry, kind) for kind in _OPTIONAL),
            _field(policy, "plugin_timeout_s"),
        ],
        "Retention": _fields(policy, "retention"),
        "The patient's page": _fields(policy, "patient_page"),
    }
    in_ehr = _field(policy, "screens_in_ehr")
    screens = dict.fromkeys(policy.screens, "Not available now") | _titles(registry, "screen")
    if request.method == "POST":
        with refusal():
            values = changed([*(field for fields in groups.values() for field in fields), in_ehr])
            ticked = request.form.getlist("screens")
            chosen = [name for name in screens if name in ticked]
            return propose(number, policies.edited(policy, {**values, "screens": chosen}))
    return page("admin/settings", number=number, policy=policy, groups=groups, screens=screens, in_ehr=in_ehr)


def _field(holder: BaseModel, name: str, prefix: str = "", choices: dict[str, str] | None = None) -> Field:
    label = _LABELS.get(name, name.replace("_", " ").capitalize())
    description = type(holder).model_fields[name].description
    return Field(
        prefix + name, label, getattr(holder, name), f"{description}.", choices or _CHOICES.get(name)
    )


def _fields(policy: Policy, part: str) -> list[Field]:
    holder = getattr(policy, part)
    return [_field(holder, name, f"{part}.") for name in type(holder).model_fields]


def _event_groups(limits: EventThresholds) -> dict[str, list[Field]]:
    """Each description is a whole statement with its unit, and so serves as the label."""
    groups: dict[str, list[Field]] = {}
    for name, declared in EventThresholds.model_fields.items():
        title = next(
            (title for title, kinds in _EVENT_GROUPS.items() if name.startswith(kinds)), "Other events"
        )
        default = f"Default {declared.default:g}."
        field = Field(f"events.{name}", declared.description or name, getattr(limits, name), default)
        groups.setdefault(title, []).append(field)
    return groups


def _plugin_list(policy: Policy, registry: Registry, kind: Kind) -> Field:
    """As text, since their order matters."""
    name = f"{kind}s"
    hint = f"{Policy.model_fields[name].description}. Available: {', '.join(_titles(registry, kind))}."
    return Field(name, name.capitalize(), ", ".join(getattr(policy, name)), hint)


def _slot(policy: Policy, registry: Registry, kind: Kind) -> Field:
    name = kind.replace("-", "_")
    choices = {plugin: plugin for plugin in _titles(registry, kind)}
    # One that has since broken or gone must not be swapped unseen when something else is changed.
    if (chosen := getattr(policy, name)) and chosen not in choices:
        choices[chosen] = f"{chosen} (not available now)"
    return _field(policy, name, choices=choices | ({"": "None"} if kind in _OPTIONAL else {}))


def _titles(registry: Registry, kind: Kind) -> dict[str, str]:
    return {plugin.name: plugin.info.title for plugin in registry.of_kind(kind)}
