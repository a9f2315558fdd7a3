"""The users, and what each may see."""

from flask import request
from werkzeug.wrappers import Response

from auricle.service.auth import providers, users
from auricle.service.db.tables.auth import User
from auricle.service.ehr import servers
from auricle.web.console.access import area, me
from auricle.web.console.pages import done, found, given, page, refusal
from auricle.web.database import db

routes = area("users", "admin", prefix="/admin/users")


@routes.route("", methods=["GET", "POST"])
def listing() -> Response:
    if request.method == "POST":
        with refusal():
            added = users.add_user(
                db(),
                given("name"),
                given("role"),
                request.form.get("password", ""),
                full_name=given("full_name"),
                servers=request.form.getlist("servers"),
                actor=me().name,
            )
            return done(f"Added {added.name}.", ".listing")
    return page(
        "admin/users",
        users=users.all_users(db()),
        reach=users.reach,
        servers=_server_names(),
        groups=[group for each in providers.for_staff(db()) for group in providers.groups(db(), each)],
        takes_passwords=providers.passwords_are_on(db()),
        least=users.MIN_PASSWORD_LENGTH,
    )


@routes.route("/<serial:user_id>", methods=["GET", "POST"])
def user(user_id: int) -> Response:
    chosen = found(User, user_id)
    if request.method == "POST":
        with refusal():
            _save(chosen)
            return done(f"Saved {chosen.name}.", ".listing")
    # A server that has been removed stays on the form, or saving it would lift the limit.
    names = sorted({*_server_names(), *(chosen.servers or ())})
    return page("admin/user", user=chosen, reach=users.reach, servers=names, least=users.MIN_PASSWORD_LENGTH)


def _save(chosen: User) -> None:
    actor, active = me().name, "active" in request.form
    if chosen.provider:
        users.change_user(db(), chosen, active=active, actor=actor)
        return
    users.change_user(
        db(),
        chosen,
        role=given("role"),
        full_name=given("full_name"),
        active=active,
        servers=request.form.getlist("servers"),
        actor=actor,
    )
    if password := request.form.get("password"):
        users.set_password(db(), chosen, password, actor=actor)


def _server_names() -> list[str]:
    return [server.name for server in servers.listed(db())]
