"""The work itself, the same in the service's own workers and in Celery's."""

import gc
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from functools import cache, lru_cache
from importlib import import_module

from auricle.config.policy import Policy
from auricle.core import pipeline
from auricle.core.model.recording import Patient
from auricle.core.plugin_host.isolation import Isolated
from auricle.core.plugin_host.registry import Registry
from auricle.errors import AuricleError
from auricle.evaluation.simulation.ecg import simulate_ecg
from auricle.fhir.errors import FhirError
from auricle.service import logs
from auricle.service.analyses import inputs
from auricle.service.db.database import LOCAL_FAULTS, transaction
from auricle.service.ehr import charts, observations, publishing, record_numbers, servers
from auricle.service.ehr.triggers import backfills, patient_lookups, polling, subscriptions, watching
from auricle.service.jobs import job_queue, leases, submissions
from auricle.service.jobs.leases import Lease, LeaseLost
from auricle.service.jobs.wakeups import bell
from auricle.service.patients import exports
from auricle.service.retention import signals, stored_files

_KINDS = {
    "observation": observations.run,
    "file": submissions.run,
    "review": publishing.run_review,
    "export": exports.run,
}
# How soon work is found that another process queued, or that has waited out its back-off.
_IDLE_S = 1.0
_TIDY_EVERY_S = 3600
_CHARTS_EVERY_S = 60
_GRACE_S = 10.0
_Step = Callable[[], bool | None]  # true when it should run again at once
_warming = threading.Lock()


def run_next() -> bool:
    """Whether there was a job."""
    if (lease := leases.claim()) is None:
        return False
    job, started = lease.job, time.monotonic()
    fault: Exception | None = None
    try:
        with lease.kept():
            try:
                _KINDS[job.kind](lease)
            except LeaseLost:
                raise
            except Exception as error:
                _settle(lease, fault := error)
    except LeaseLost:
        logs.event("job.lease-lost", job=job.id)
        _clear_cache()  # its patient may have been erased
        return True
    logs.event(
        f"job.{'delayed' if job.state == 'queued' else job.state}",
        fault,
        job=job.id,
        kind=job.kind,
        server=job.server,
        trigger=job.trigger,
        outcome=job.outcome,
        status=getattr(fault, "status", None),
        seconds=round(time.monotonic() - started, 3),
    )
    return True


def _settle(lease: Lease, error: Exception) -> None:
    """A passing fault puts the job back in the queue, and a lasting one fails it."""
    with transaction() as session:
        if isinstance(error, FhirError) and error.passing:
            lease.delay(session, str(error), error.retry_after_s or 0)
            servers.pause_if_down(session, lease.job.server, error)
        elif isinstance(error, LOCAL_FAULTS):
            lease.delay(session, f"the database or the disk failed: {_first_line(error)}")
        elif isinstance(error, AuricleError):
            lease.fail(session, str(error))
        else:
            lease.fail(session, f"a fault in Auricle: {type(error).__name__}: {_first_line(error)}")


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0][:300]


def run_warm() -> bool:
    """As `run_next`, with the default models and their libraries loaded before the first ECG comes."""
    with _warming:  # threads that import the same packages at once can trip each other
        _warm_up()
    return run_next()


@cache
def _warm_up() -> None:
    with suppress(Exception):  # a job that meets the same fault will report it
        import_module("auricle.reports.render.pdf")
        import_module("fhir.resources.R4B.observation")
        pipeline.analyze(simulate_ecg("sinus", 70).recording(), Patient(), Policy(), Registry.installed())
    gc.freeze()  # or every collection walks the libraries' objects, which never die


def _watch_servers() -> None:
    subscriptions.check_due()
    polling.poll_due()
    watching.recheck_due()


def _refresh_charts() -> None:
    _refresh_charts_once(time.time() // _CHARTS_EVERY_S)


@lru_cache(maxsize=1)
def _refresh_charts_once(_once_for: float) -> None:
    charts.refresh_due()
    record_numbers.read_due()


def _keep_house() -> None:
    _tidy(time.time() // _TIDY_EVERY_S)


@lru_cache(maxsize=1)
def _tidy(_once_for: float) -> None:
    inputs.sweep_cache()
    with transaction() as session:
        job_queue.prune(session)
    signals.drop_due()


def _keep_cache() -> None:
    """For a web process without workers, whose machine no worker may tidy."""
    _clear_cache_once(time.time() // _TIDY_EVERY_S)


@lru_cache(maxsize=1)
def _clear_cache_once(_once_for: float) -> None:
    inputs.sweep_cache()
    _clear_cache()


def _clear_cache() -> None:
    with transaction() as session:
        stored_files.clear_cache(session)


def drain() -> None:
    """Do all that is due, in this thread."""
    leases.recover()
    _keep_house()
    _watch_servers()
    backfills.run_due()
    while patient_lookups.look_next() or run_next():
        pass
    backfills.run_due()
    charts.refresh_due()
    record_numbers.read_due()


def guarded(step: _Step) -> bool:
    """A worker outlives any fault, such as a database that is restarting."""
    try:
        return bool(step())
    except Exception as error:
        logs.event("worker.fault", error)
        time.sleep(_IDLE_S)
        return False


@contextmanager
def embedded(workers: int) -> Iterator[None]:
    """One worker is a thread, and each other has a process, since threads would share one core."""
    children = Isolated()

    def run_in_child() -> bool:
        return bool(children.run(_run_as_child, timeout_s=None))

    with (
        closing(children),
        background(run_warm, *[run_in_child] * (workers - 1)) if workers else _in_threads(_keep_cache),
    ):
        yield


def _run_as_child() -> bool:
    logs.configure()
    return guarded(run_warm)


def background(*job_runners: _Step) -> AbstractContextManager[None]:
    # A thread for each, so that a long backfill holds up neither a poll nor an open chart.
    of_servers = (_watch_servers, patient_lookups.look_next, backfills.run_due, _refresh_charts)
    return _in_threads(leases.recover, _keep_house, *of_servers, *job_runners)


@contextmanager
def _in_threads(*steps: _Step) -> Iterator[None]:
    """Work in threads until the block ends. A job still running soon after that is left to its lease."""
    stopping = threading.Event()

    def loop(step: _Step) -> None:
        while not stopping.is_set():
            rings = bell.rings
            if not guarded(step) and not stopping.is_set():
                bell.wait(rings, _IDLE_S)

    running = [threading.Thread(target=loop, args=(step,), name=step.__name__, daemon=True) for step in steps]
    for thread in running:
        thread.start()
    try:
        yield
    finally:
        stopping.set()
        bell.ring()
        deadline = time.monotonic() + _GRACE_S
        for thread in running:
            thread.join(max(deadline - time.monotonic(), 0))
