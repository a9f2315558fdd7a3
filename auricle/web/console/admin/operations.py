"""Servers and jobs."""

from flask import request
from sqlalchemy import func, select
from werkzeug.wrappers import Response

from auricle.reports.content import wording
from auricle.service.db.column_types import now
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.servers import Backfill
from auricle.service.ehr import servers, write_notices
from auricle.service.ehr.triggers import backfill_summary, patient_lookups
from auricle.service.jobs import job_queue
from auricle.web.console.access import area, me
from auricle.web.console.pages import done, given, page, paged, refusal
from auricle.web.database import db

routes = area("operations", "admin", prefix="/admin")


@routes.route("/servers", methods=["GET", "POST"])
def server_list() -> Response:
    if request.method == "POST":
        with refusal():
            stale = write_notices.stale_charts(db(), servers.find(db(), given("server")).name)
            for notice in stale:
                job_queue.queue_observation(
                    db(), notice.server, notice.reference, trigger="command", actor=me().name
                )
            return done(f"{wording.count(len(stale), 'correction')} queued again.", ".server_list")
    listed = servers.listed(db())
    unfinished = select(Job.server, Job.state, func.count()).where(
        Job.state.in_(("queued", "running", "failed"))
    )
    counts = {
        (server, state): n for server, state, n in db().execute(unfinished.group_by(Job.server, Job.state))
    }
    return page(
        "admin/servers",
        servers=listed,
        stale={server.name: write_notices.stale_charts(db(), server.name) for server in listed},
        lookup_problems={server.name: patient_lookups.problem(db(), server.name) for server in listed},
        backfills={
            name: backfill_summary.progress(db(), name) for name in db().scalars(select(Backfill.server))
        },
        recheck_s=servers.recheck_s,
        counts=counts,
        now=now(),
        authentication=servers.authentication,
    )


@routes.route("/jobs", methods=["GET", "POST"])
def job_list() -> Response:
    chosen = select(Job).where(Job.state == (state := given("state") or "failed")).order_by(Job.id.desc())
    if request.method == "POST":
        with refusal():
            # An unreadable file fails the same way each time, so "all" leaves uploads out.
            from_servers = select(Job.id).where(Job.state == "failed", Job.server.is_not(None))
            ids = (
                db().scalars(from_servers).all()
                if given("job") == "all"
                else [request.form.get("job", 0, int)]
            )
            for job_id in ids:
                job_queue.retry(db(), job_id, me().name)
            return done(f"{wording.count(len(ids), 'job')} queued again.", ".job_list")
    return page(
        "admin/jobs", listed=paged(chosen), state=state, states={s: s.capitalize() for s in job_queue.STATES}
    )
