"""The one way in which the console changes the policy: propose, preview, give a reason, save."""

import json
from collections.abc import Sequence

from flask import abort, request
from werkzeug.wrappers import Response

from auricle.config.policy import Policy
from auricle.core.model.study import Table
from auricle.errors import InputError
from auricle.reports.content.document import table_section
from auricle.service.policy import policies
from auricle.service.policy.policy_preview import preview
from auricle.web.console.access import area, me
from auricle.web.console.pages import done, given, page, refusal
from auricle.web.database import db

routes = area("changes", "admin", prefix="/admin")


def basis() -> tuple[int, Policy]:
    """The version that a form is filled in from: when it comes back, the one that it was made from."""
    if request.method != "POST":
        return policies.current(db())
    number = request.form.get("based_on", type=int) or abort(400, "The form names no version.")
    return number, policies.at(db(), number)


def propose(based_on: int, policy: Policy, reason: str = "", grounds: Sequence[Table] = ()) -> Response:
    """The page that shows a change before it is saved. Raises InputError when it cannot be."""
    if policies.current(db())[0] != based_on:
        return _conflict(based_on, policy)
    policy = policies.checked(db(), policy)
    if not (changes := policies.difference(policies.at(db(), based_on), policy)):
        raise InputError("this changes nothing")
    effect = preview(db(), policy)
    return page(
        "admin/preview",
        grounds=map(table_section, grounds),
        shifts=map(table_section, effect.shifts),
        based_on=based_on,
        policy=policy.model_dump_json(),
        changes=changes,
        preview=effect,
        reason=reason,
    )


def _conflict(based_on: int, policy: Policy) -> Response:
    then, (_, latest) = policies.at(db(), based_on), policies.current(db())
    authors = dict.fromkeys(version.author for version in policies.history(db()) if version.number > based_on)
    response = page(
        "admin/conflict",
        authors=list(authors),
        yours=policies.difference(then, policy),
        theirs=policies.difference(then, latest),
    )
    response.status_code = 409
    return response


@routes.post("/save")
def save() -> Response:
    based_on, _ = basis()
    try:
        policy = policies.validated(json.loads(given("policy")))
    except (ValueError, RecursionError):
        abort(400, "The form holds no policy.")
    with refusal():
        number = policies.save(db(), policy, author=me().name, reason=given("reason"), based_on=based_on)
        return done(f"Saved as version {number}. It applies from the next analysis.", ".history")
    return propose(based_on, policy)


@routes.get("/history")
def history() -> Response:
    return page("admin/history", versions=policies.history(db()))


@routes.route("/history/<serial:number>", methods=["GET", "POST"])
def version(number: int) -> Response:
    versions = {version.number: version for version in policies.history(db())}
    if number not in versions:
        abort(404, "There is no such version.")
    policy = policies.at(db(), number)
    if request.method == "POST":
        with refusal():
            return propose(basis()[0], policy, f"Roll back to version {number}: ")
    latest, current = policies.current(db())
    return page(
        "admin/version",
        version=versions[number],
        latest=latest,
        made=policies.difference(policies.at(db(), max(number - 1, 1)), policy),
        since=policies.difference(policy, current),
    )
