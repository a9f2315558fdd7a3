"""Files in, rendered reports out, in order. One bad file never stops the others."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from auricle import progress
from auricle.config.policy import Policy
from auricle.core import pipeline
from auricle.core.model.analysis import Analysis
from auricle.core.model.chart import Chart
from auricle.core.model.events import Urgency
from auricle.core.model.recording import Patient, ReadOptions, Recording
from auricle.core.model.trained_model import Model
from auricle.core.pipeline import reading
from auricle.core.plugin_host.registry import Registry
from auricle.errors import AuricleError
from auricle.reports.content import wording
from auricle.reports.content.header import ANONYMOUS, Header
from auricle.reports.render.json import render_json
from auricle.reports.render.text import render_text
from auricle.signal.parallel import Workers, spread_over

log = logging.getLogger(__name__)

_MAX_FILES_A_TASK = 8


@dataclass(frozen=True, kw_only=True)
class Request:
    options: ReadOptions
    patient: Patient
    prior: float | None
    policy: Policy
    models: Mapping[str, Model]
    form: str
    summary: bool
    chart: Chart | None = None
    header: Header = ANONYMOUS
    annotations: bool = False


@dataclass(frozen=True)
class Outcome:
    source: str
    report: bytes
    error: str | None
    urgency: Urgency | None = None
    lead_line: str = ""
    annotations: Mapping[str, bytes] = field(default_factory=dict)  # by file extension


def run_batch(request: Request, sources: Sequence[str], jobs: int) -> Iterator[Outcome]:
    if jobs == 1 or len(sources) == 1:
        yield from map(partial(_run, request, "processes"), sources)
        return
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    pool, done = ProcessPoolExecutor(min(jobs, len(sources))), 0
    try:
        files_a_task = max(1, min(_MAX_FILES_A_TASK, len(sources) // (8 * jobs)))
        for outcome in pool.map(partial(_run, request, "none"), sources, chunksize=files_a_task):
            done += 1
            yield outcome
    except BrokenProcessPool:  # such as a worker that ran out of memory
        yield from _one_by_one(request, sources[done:])
    finally:
        pool.shutdown(cancel_futures=True)


def _one_by_one(request: Request, sources: Sequence[str]) -> Iterator[Outcome]:
    from auricle.core.plugin_host.isolation import ChildError, Isolated

    child = Isolated()
    for source in sources:
        try:
            yield child.run(_run, request, "threads", source, timeout_s=None)
        except ChildError as error:
            yield _failed(request, Analysis(source=source, status="error", reason=str(error)))


def _run(request: Request, workers: Workers, source: str) -> Outcome:
    registry = Registry.installed().with_models(request.models).configured(request.policy)
    try:
        recording = replace(reading.read(Path(source), request.options, registry), source=source)
        with spread_over(workers), progress.shown(False) if workers == "none" else nullcontext():
            analysis = pipeline.analyze(
                recording, request.patient, request.policy, registry, request.prior, request.chart
            )
        # A failed AF detector must not hide what the annotators saw.
        if analysis.status != "error" or analysis.events:
            return Outcome(
                source,
                _render(request, analysis, recording),
                analysis.reason if analysis.status == "error" else None,
                analysis.urgency,
                wording.lead_line(analysis),
                _annotations(analysis, recording) if request.annotations else {},
            )
    except Exception as error:
        log.debug("%s failed", source, exc_info=error)
        reason = (
            str(error) if isinstance(error, AuricleError) else f"unexpected {type(error).__name__}: {error}"
        )
        analysis = Analysis(source=source, status="error", reason=" ".join(reason.split()))
    return _failed(request, analysis)


def _annotations(analysis: Analysis, recording: Recording) -> Mapping[str, bytes]:
    from auricle.reports.render.annotations import annotation_files

    return annotation_files(analysis, recording)


def _failed(request: Request, analysis: Analysis) -> Outcome:
    report = _render(request, analysis, None) if request.form == "json" else b""
    return Outcome(analysis.source, report, analysis.reason)


def _render(request: Request, analysis: Analysis, recording: Recording | None) -> bytes:
    # The heavier formats are imported only when asked for.
    if request.form == "text":
        return render_text(analysis).encode()
    if request.form == "json":
        return f"{render_json(analysis)}\n".encode()
    if request.form == "fhir":
        from auricle.fhir.write.report import report_bundle

        return f"{json.dumps(report_bundle(analysis, recording))}\n".encode()
    from auricle.reports.content.clinical_report import clinical_report
    from auricle.reports.content.patient_summary import patient_summary

    document = (
        patient_summary(analysis, request.header)
        if request.summary
        else clinical_report(analysis, recording, request.header)
    )
    if request.form == "html":
        from auricle.reports.render.html import to_html

        return to_html(document).encode()
    from auricle.reports.render.pdf import to_pdf

    return to_pdf(document)
