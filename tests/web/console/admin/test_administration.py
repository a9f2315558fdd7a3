import io

import pytest

from auricle.core.model.trained_model import Card, Model
from auricle.fhir.client.connection import Connection
from auricle.service.db.database import transaction
from auricle.service.db.tables.jobs import Job
from auricle.service.ehr import servers
from auricle.service.policy import model_store
from tests.support.analyses import event, holter, with_events
from tests.support.console import MARKUP, fields_of, policy, store, text_of, trail
from tests.support.plugins import install

LIKELY, BANDS = "thresholds.likely_probability", "prior_tables.epocha.bands"
EPOCHA = "/admin/priors/epocha"
THIRD_PARTY = """
    from pathlib import Path
    from auricle.api import PluginInfo, Screening, Setting, hookimpl

    Path(__file__).with_suffix(".loaded").touch()

    @hookimpl
    def describe():
        depth = Setting(name="depth", default=2, help="How deep", minimum=1, maximum=5)
        eager = Setting(name="eager", default=True, help="Whether eager")
        return PluginInfo(api_version=1, kind="screen", title="<b>Guest</b>", settings=(depth, eager))

    @hookimpl
    def screen():
        return Screening(score=0.5, positive=None, summary="a guest")
"""


def submit(visitor, path, changes):
    fields = fields_of(visitor.get(path))
    fields.pop("remove", None)  # of another form on the page
    return visitor.post(path, fields | changes)


@pytest.fixture
def north():
    """A server that is never requested."""
    with transaction() as session:
        server = servers.add(session, "north", Connection("https://north.example/fhir"), actor="test")
        server.subscription_endpoint, server.subscription_status = "https://auricle.example", "error"
        server.subscription_error = MARKUP


def test_a_change_is_previewed_saved_and_rolled_back(admin, cli):
    store(holter(1))
    preview = submit(admin, "/admin/settings", {LIKELY: "0.95"})
    assert f"{LIKELY} 0.5 0.95" in text_of(preview)
    assert "AF likely AF possible 1" in text_of(preview)
    assert "say why" in admin.save(preview, reason=" ").text
    assert policy().thresholds.likely_probability == 0.5
    assert admin.save(preview, reason=MARKUP).status_code == 303
    assert "0.95" in cli("config", "show", LIKELY).output
    assert f"admin {MARKUP}" in text_of(admin.get("/admin/history"))
    assert f"{LIKELY} 0.5 0.95" in text_of(admin.get("/admin/history/2"))
    admin.save(submit(admin, "/admin/history/1", {}))
    assert policy().thresholds.likely_probability == 0.5
    assert [entry.details["version"] for entry in trail("policy.changed")] == [2, 3]


def test_the_preview_of_an_event_threshold_regrades_stored_events(admin, cli):
    quiet = holter(1, 0, has_waveform=True)
    for analysis in quiet, *(with_events(quiet, event(length_s=length_s)) for length_s in (2.6, 4, 5.5, 7)):
        store(analysis)  # with no recording, so they cannot be analysed again
    preview = submit(
        admin, "/admin/settings", {"events.pause_critical_s": "5", "events.pause_urgent_s": "4.5"}
    )
    assert "0 of 5 past results would fall in another category, and 2 would change in urgency" in text_of(
        preview
    )
    assert "Urgent Critical 1 Urgent Routine 1" in text_of(preview)
    admin.save(preview)
    assert policy().events.pause_critical_s == 5
    assert (
        "  critical -> urgent: 2" in cli("config", "set", "events.pause_critical_s", "8", "--dry-run").stdout
    )
    assert "must not be above" in submit(admin, "/admin/settings", {"events.pause_critical_s": "3"}).text


def test_annotators_and_the_rules_of_advice_are_set(admin):
    assert policy().chart.read, "a new site reads charts"
    assert (
        "annotators: plugin hrv is a hrv"
        in text_of(submit(admin, "/admin/settings", {"annotators": "hrv"})).lower()
    )
    changes = {"annotators": "atrial, beat-types", "advisers": "", "chart.guideline": "acc-aha-2023"}
    admin.save(submit(admin, "/admin/settings", changes))
    assert (policy().annotators, policy().advisers) == (("atrial", "beat-types"), ())
    assert (policy().chart.guideline, policy().chart.read) == ("acc-aha-2023", True)


@pytest.mark.parametrize("path", ["/admin/settings", "/admin/priors/epocha"])
def test_an_untouched_form_changes_nothing(admin, path):
    assert "This changes nothing" in submit(admin, path, {}).text


def test_plugins_are_chosen(admin):
    chosen = {"detector": "petrenas", "forecaster": "", "screens": "spectral", "screens_in_ehr": "true"}
    admin.save(submit(admin, "/admin/settings", chosen))
    now = policy()
    assert (now.detector, now.forecaster, now.screens, now.screens_in_ehr) == (
        "petrenas",
        None,
        ("spectral",),
        True,
    )
    admin.save(admin.post("/admin/settings", based_on=2))
    assert (policy().screens, policy().screens_in_ehr) == ((), False)


@pytest.mark.parametrize(
    ("path", "key", "value", "cause"),
    [
        ("/admin/settings", LIKELY, "1", f"{LIKELY}: must be less than 1"),
        ("/admin/settings", "thresholds.min_episode_s", "nan", "thresholds.min_episode_s:"),
        (EPOCHA, f"{BANDS}.1.prevalence", "0.5", f"{BANDS}.1.prevalence: 0.5 is too high for a fraction"),
        (EPOCHA, f"{BANDS}.1.prevalence", "100%", f"{BANDS}.1.prevalence: must be above 0% and below 100%"),
        (EPOCHA, f"{BANDS}.1.prevalence", "", f"{BANDS}.1.prevalence: is empty"),
        (
            EPOCHA,
            "prior_tables.epocha.male_factor",
            "x",
            "prior_tables.epocha.male_factor: 'x' is not a number",
        ),
        ("/admin/priors/epocha", f"{BANDS}.0.max_age", "35", "18-35 overlaps 30-39"),
        ("/admin/priors/epocha", f"{BANDS}.0.max_age", "25", "ages 26-29 are missing"),
    ],
)
def test_an_impossible_value_is_named_and_kept_in_its_field(admin, path, key, value, cause):
    response = submit(admin, path, {key: value})
    assert (response.status_code, cause in text_of(response)) == (400, True)
    assert fields_of(response)[key] == value
    assert (f'name="{key}" aria-invalid' in response.text) == cause.startswith(key)


def test_two_editors_cannot_overwrite_each_other(admin, cli):
    form, preview = fields_of(admin.get("/admin/settings")), submit(admin, "/admin/settings", {LIKELY: "0.6"})
    cli("config", "set", LIKELY, "0.7", "--reason", "first")
    for response in admin.save(preview), admin.post("/admin/settings", form | {LIKELY: "0.6"}):
        assert response.status_code == 409
        assert text_of(response).index("0.5 0.7") < text_of(response).index("0.5 0.6")
    assert policy().thresholds.likely_probability == 0.7


@pytest.mark.parametrize("typed", ["15%", "15 %", "0,15"])
def test_a_prior_is_read_as_in_a_csv_queried_and_credited_to_the_site(admin, typed):
    preview = submit(admin, EPOCHA, {f"{BANDS}.1.prevalence": typed})
    assert "at age 30-39, 15% is far above the published" in text_of(preview)
    assert "30-39 0.3% → 15% 5.7% → 78%" in text_of(preview)
    admin.save(preview)
    band = policy().prior_tables["epocha"].bands[1]
    assert (band.prevalence, band.source) == (0.15, "set by this site")


def test_a_table_is_not_proposed_from_nothing(admin):
    response = admin.post("/admin/priors", based_on=1, proposed_name="site", published="epocha")
    assert "No result has been signed" in text_of(response)


def test_a_band_is_added_and_one_removed(admin):
    new = {f"{BANDS}.8.{k}": v for k, v in {"min_age": "95", "prevalence": "0.2", "source": "Ours"}.items()}
    gone = {f"{BANDS}.0.{k}": "" for k in ("min_age", "max_age", "prevalence")}
    ends = {f"{BANDS}.1.min_age": "18", f"{BANDS}.7.max_age": "94"}
    admin.save(submit(admin, "/admin/priors/epocha", new | gone | ends))
    bands = policy().prior_tables["epocha"].bands
    assert [(band.label, band.derived) for band in (bands[0], bands[1], bands[-1])] == [
        ("18-39", False),  # no longer the published figure for these ages
        ("40-49", True),
        ("95+", False),
    ]


def test_a_table_goes_out_as_csv_comes_back_serves_a_server_and_is_removed(admin, north):
    exported = admin.get("/admin/priors/darios/export").data
    admin.save(admin.post("/admin/priors", based_on=1, name="копия", file=(io.BytesIO(exported), "a.csv")))
    assert policy().prior_tables["копия"] == policy().prior_tables["darios"]
    assert (
        admin.post("/admin/priors", based_on=2, name="b", file=(io.BytesIO(b"x"), "a.csv")).status_code == 400
    )
    admin.save(admin.post("/admin/priors", {"server_prior_tables.north": "копия"}, based_on=2))
    assert policy().for_server("north").prior_table == "копия"
    assert "server_prior_tables.north" in admin.post("/admin/priors/копия", based_on=3, remove="yes").text
    admin.save(admin.post("/admin/priors", {"server_prior_tables.north": ""}, based_on=3))
    admin.save(admin.post("/admin/priors/копия", based_on=4, remove="yes"))
    assert set(policy().prior_tables) == {"epocha", "darios"}


def test_a_third_party_plugin_is_not_loaded_until_enabled_and_then_shows_its_settings(
    admin, tmp_path, monkeypatch
):
    module, path = install(tmp_path, "console-guest", THIRD_PARTY), "/admin/plugins/console-guest"
    monkeypatch.syspath_prepend(tmp_path)
    assert "console-guest – 1.2 – Not enabled" in text_of(admin.get("/admin/plugins"))
    assert "trusted code" in admin.get(path).text
    assert "console-guest" not in admin.get("/admin/settings").text
    assert not (tmp_path / f"{module}.loaded").exists()
    admin.save(admin.post(path, based_on=1, action="enable"))
    assert "<b>Guest</b>" in text_of(admin.get("/admin/settings"))
    assert "How deep. Default 2, from 1, up to 5." in admin.get(path).text
    assert "from 1 to 5" in admin.post(path, {"settings.console-guest.depth": "9"}, based_on=2).text
    admin.save(admin.post(path, {"settings.console-guest.depth": "4"}, based_on=2))
    assert policy().settings == {"console-guest": {"depth": 4, "eager": False}}
    admin.save(admin.post(path, based_on=3, action="disable"))
    assert policy().enabled_plugins == ()


def test_a_model_is_activated_and_rolled_back(admin):
    model = Model(
        card=Card(plugin="spectral", command="auricle train spectral", data="Our own", figures={"auc": 0.9})
    )
    with transaction() as session:
        model_store.add(session, model, "test")
    assert "Our own" in admin.get("/admin/plugins/spectral").text
    admin.save(admin.post("/admin/plugins/spectral", based_on=1, action="activate", version="1"))
    assert policy().models == {"spectral": model.sha256}
    assert "Model 1 Active" in text_of(admin.get("/admin/plugins/spectral"))
    admin.save(admin.post("/admin/plugins/spectral", based_on=2, action="activate", version="shipped"))
    assert policy().models == {}


def test_a_series_rule_is_set_and_cleared(admin):
    rule = {"measurements": "9", "cutoffs": "6, 7", "classes": "low, rather high, high"}
    values = {f"series_rules.spectral.{part}": text for part, text in rule.items()}
    admin.save(admin.post("/admin/plugins/spectral", values, based_on=1, action="rule"))
    assert policy().series_rules["spectral"].cutoffs == (6, 7)
    assert values.items() <= fields_of(admin.get("/admin/plugins/spectral")).items()
    admin.save(admin.post("/admin/plugins/spectral", based_on=2, action="rule"))
    assert policy().series_rules == {}


def test_servers_show_their_subscription_and_failed_jobs_are_retried(admin, north):
    with transaction() as session:
        for number in range(3):
            job = {"kind": "observation", "trigger": "poll", "actor": "auricle", "server": "north"}
            session.add(Job(**job, reference=f"Observation/{number}", state="failed", reason="it was down"))
    page = text_of(admin.get("/admin/servers"))
    assert f"Subscription Error {MARKUP}" in page
    assert "3 failed" in page
    assert admin.get("/admin/jobs").text.count("it was down") == 3
    admin.post("/admin/jobs", job="2")
    assert "only a failed job" in admin.post("/admin/jobs", job="2").text
    admin.post("/admin/jobs", job="all")
    assert sorted(entry.job_id for entry in trail("job.retried")) == [1, 2, 3]
    assert "3 jobs" in admin.get("/admin/jobs?state=queued").text
