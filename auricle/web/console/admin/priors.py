"""Prior tables: which one each server uses, editing, and CSV in and out."""

import re
from collections.abc import Callable
from itertools import count, takewhile
from typing import Any

from flask import abort, request
from werkzeug.wrappers import Response

from auricle.config.policy import Policy
from auricle.config.priors import BUILT_IN_TABLES, AgeBand, PriorTable, as_percent
from auricle.errors import InputError
from auricle.io.prior_csv import format_prior_table, parse_prevalence, parse_prior_table
from auricle.io.text import parse_number
from auricle.service.ehr import servers
from auricle.service.policy import policies, prior_proposal
from auricle.web.console.access import area
from auricle.web.console.admin.changes import basis, propose
from auricle.web.console.admin.forms import Field, changed, plain
from auricle.web.console.pages import download, given, page, refusal, server_choices
from auricle.web.database import db

routes = area("priors", "admin", prefix="/admin/priors")

_SPARE_BANDS = 2
_BAND_TEXTS = ("min_age", "max_age", "prevalence", "source")
_TABLE_LABELS = {
    "overall": "Overall prevalence",
    "female_factor": "Factor for women",
    "male_factor": "Factor for men",
    "source": "Source",
    "factor_source": "Source of the factors",
}
_OPTIONAL = ("max_age", "factor_source")


def _number(text: str) -> float:
    if (value := parse_number(text)) is None:
        raise InputError(f"{text[:40]!r} is not a number")
    return value


_PARSERS: dict[str, Callable[[str], float]] = {"overall": parse_prevalence, "prevalence": parse_prevalence}
_PARSERS |= dict.fromkeys(("min_age", "max_age", "female_factor", "male_factor"), _number)


@routes.route("", methods=["GET", "POST"])
def tables() -> Response:
    number, policy = basis()
    names = {name: name for name in policy.prior_tables}
    fields = [Field("prior_table", "Default, and for uploads", policy.prior_table, choices=names)]
    for server in sorted({server.name for server in servers.listed(db())} | set(policy.server_prior_tables)):
        chosen = policy.server_prior_tables.get(server)
        fields.append(
            Field(
                f"server_prior_tables.{server}", f"Server {server}", chosen, "", {"": "The default"} | names
            )
        )
    if request.method == "POST":
        with refusal():
            if "proposed_name" in request.form:
                return _proposed(number)
            if "name" in request.form:
                return propose(number, _imported(policy))
            values = {key: value or None for key, value in changed(fields).items()}
            return propose(number, policies.edited(policy, values))
    sources, published = server_choices(), {name: name for name in BUILT_IN_TABLES}
    return page(
        "admin/priors", number=number, policy=policy, fields=fields, sources=sources, published=published
    )


def _name(field: str) -> str:
    if not re.fullmatch(r"[\w-]{1,64}", name := given(field)):
        raise InputError(f"{field}: use up to 64 letters, digits, '-' and '_'")
    return name


def _proposed(number: int) -> Response:
    proposal = prior_proposal.propose(
        db(), _name("proposed_name"), given("published"), given("server") or None
    )
    return propose(number, proposal.policy, "From the site's signed results", [proposal.basis])


def _imported(policy: Policy) -> Policy:
    name = _name("name")
    if not (file := request.files.get("file")):
        raise InputError("file: choose a CSV file")
    return policies.edited(policy, {f"prior_tables.{name}": parse_prior_table(file.read()).model_dump()})


@routes.route("/<name>", methods=["GET", "POST"])
def edit(name: str) -> Response:
    number, policy = basis()
    table, key = _table(policy, name), f"prior_tables.{name}"
    bands = [band.model_dump() | {"prevalence": as_percent(band.prevalence)} for band in table.bands]
    if request.method == "POST":
        with refusal():
            if "remove" in request.form:
                rest = {
                    other: kept.model_dump() for other, kept in policy.prior_tables.items() if other != name
                }
                return propose(number, policies.edited(policy, {"prior_tables": rest}))
            bands = _bands_given(key)
            document = _parsed(f"{key}.", {field: given(f"{key}.{field}") for field in _TABLE_LABELS})
            document["bands"] = [_parsed(f"{key}.bands.{index}.", band) for index, band in enumerate(bands)]
            return propose(number, policies.edited(policy, {key: document}))
    shown = table.model_dump() | {"overall": as_percent(table.overall)}
    fields = [
        Field(f"{key}.{field}", label, shown[field], PriorTable.model_fields[field].description or "")
        for field, label in _TABLE_LABELS.items()
    ]
    rows = [*bands, *[dict.fromkeys(AgeBand.model_fields)] * _SPARE_BANDS]
    return page(
        "admin/prior_table", number=number, name=name, key=key, fields=fields, bands=rows, plain=plain
    )


def _parsed(prefix: str, texts: dict[str, Any]) -> dict[str, Any]:
    """Numbers are read as the CSV import reads them."""
    values = {name: None if text == "" and name in _OPTIONAL else text for name, text in texts.items()}
    for name, parse in _PARSERS.items():
        if values.get(name) is not None:
            try:
                values[name] = parse(texts[name])
            except InputError as error:
                raise InputError(f"{prefix}{name}: {error if texts[name] else 'is empty'}") from None
    return values


def _bands_given(key: str) -> list[dict[str, Any]]:
    """A row that was left empty, or emptied, is no band."""
    prefixes = (f"{key}.bands.{index}." for index in count())
    bands = []
    for prefix in takewhile(lambda prefix: f"{prefix}min_age" in request.form, prefixes):
        band: dict[str, Any] = {field: given(prefix + field) for field in _BAND_TEXTS}
        if band["min_age"] or band["max_age"] or band["prevalence"]:
            bands.append(band | {"derived": f"{prefix}derived" in request.form})
    return bands


@routes.get("/<name>/export")
def export(name: str) -> Response:
    table = _table(policies.current(db())[1], name)
    return download(format_prior_table(table).encode("utf-8-sig"), f"priors-{name}.csv", "text/csv")


def _table(policy: Policy, name: str) -> PriorTable:
    return policy.prior_tables.get(name) or abort(404, "There is no such table.")
