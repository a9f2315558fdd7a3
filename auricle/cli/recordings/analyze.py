"""`auricle analyze PATH...`."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import click

from auricle import progress
from auricle.cli._site_policy import site_setup
from auricle.cli.recordings._batch import Outcome, Request, run_batch
from auricle.config.policy import Policy
from auricle.core.model.chart import Chart
from auricle.core.model.events import URGENCIES
from auricle.core.model.recording import Patient, ReadOptions
from auricle.core.pipeline.bayes import prior_by_hand
from auricle.core.plugin_host.selection import using
from auricle.errors import AuricleError
from auricle.fhir.elements import printable
from auricle.reports.content import wording
from auricle.reports.content.header import ANONYMOUS, Header

_DOCUMENTS = ("html", "pdf")


@click.command("analyze")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option(
    "--age", type=click.FloatRange(0, 130), metavar="N", help="Years, at the time of the recording."
)
@click.option("--sex", type=click.Choice(["female", "male"]))
@click.option("--weight", type=float, metavar="KG", help="For screens that need it.")
@click.option("--height", type=float, metavar="CM", help="For screens that need it.")
@click.option(
    "--prior", type=float, metavar="P", help="A fraction, in place of the prevalence for age and sex."
)
@click.option(
    "--chart",
    type=click.Path(path_type=Path),
    metavar="BUNDLE.json",
    help="A FHIR Bundle of this patient's chart, for scores and advice.",
)
@click.option("--detector", metavar="NAME", help="The AF detector; see `auricle plugin list`.")
@click.option(
    "--with", "plugins", metavar="NAME", multiple=True, help="Also run this screen or other plugin."
)
@click.option("--lead", metavar="NAME", help="The lead to use.  [default: the cleanest]")
@click.option(
    "--fs", type=click.FloatRange(0, 1e6, min_open=True), metavar="HZ", help="For a file that gives no rate."
)
@click.option("--rr-unit", type=click.Choice(["ms", "s"]), help="The unit of an interval list.")
@click.option("--jobs", type=click.IntRange(min=1), default=1, metavar="N", help="Files to analyse at once.")
@click.option("--format", "form", type=click.Choice(["text", "json", "fhir", *_DOCUMENTS]), default="text")
@click.option("--summary", is_flag=True, help="With html or pdf: the one-page summary for the patient.")
@click.option(
    "--output", type=click.Path(path_type=Path), help="A file; a folder for several html or pdf reports."
)
@click.option(
    "--annotations",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Also write each input's beats and rhythms here, as CSV and as a WFDB annotation file.",
)
def command(paths: tuple[str, ...], jobs: int, form: str, output: Path | None, **given: Any) -> None:
    """Look for AF and dangerous rhythms in ECG files or interval lists.

    A WFDB record is named by its .hea file.
    Exits with 1 when an input could not be analysed; the others still are.
    """
    request = _request(form, given)
    in_folder = form in _DOCUMENTS and output is not None and (len(paths) > 1 or output.is_dir())
    if form in _DOCUMENTS and output is None and (len(paths) > 1 or (form == "pdf" and sys.stdout.isatty())):
        raise click.UsageError(f"--format {form} needs --output: a file, or a folder for several inputs")
    if output and output.resolve() in {Path(path).resolve() for path in (*paths, given["chart"]) if path}:
        raise click.UsageError(f"--output {output} is one of the inputs")

    stems, outcomes = _own_stems(paths), run_batch(request, paths, jobs)
    if folder := given["annotations"]:
        _check_annotation_folder(folder, stems)
        outcomes = _with_annotations(outcomes, stems, folder)
    outcomes = _shown(outcomes, len(paths), to_terminal=output is None and sys.stdout.isatty())
    try:
        failed = (
            _write_each(outcomes, stems, output, form)
            if output and in_folder
            else _write_all(outcomes, output, form)
        )
    except BrokenPipeError:
        raise
    except OSError as error:
        raise AuricleError(f"cannot write {error.filename or output}: {error.strerror}") from None
    sys.exit(1 if failed else 0)


def _request(form: str, given: dict[str, Any]) -> Request:
    if given["summary"] and form not in _DOCUMENTS:
        raise click.UsageError("--summary goes with --format html or pdf")
    policy, registry = site_setup()
    try:
        if given["prior"] is not None:
            prior_by_hand(given["prior"])
        patient = Patient(
            age_years=given["age"], sex=given["sex"], weight_kg=given["weight"], height_cm=given["height"]
        )
        policy = using(policy, registry, given["detector"], given["plugins"])
    except AuricleError as error:
        raise click.UsageError(str(error)) from None
    chart, header = _chart(given["chart"], policy) if given["chart"] else (None, ANONYMOUS)
    return Request(
        options=ReadOptions(lead=given["lead"], fs_hz=given["fs"], rr_unit=given["rr_unit"]),
        patient=patient,
        prior=given["prior"],
        policy=policy,
        models={plugin.name: plugin.site_model for plugin in registry if plugin.site_model},
        form=form,
        summary=given["summary"],
        chart=chart,
        header=header,
        annotations=given["annotations"] is not None,
    )


def _chart(path: Path, policy: Policy) -> tuple[Chart, Header]:
    from auricle.fhir.chart.bundles import read_chart_and_patient
    from auricle.fhir.read.patients import birth_date, display_name, record_number

    chart, patient = read_chart_and_patient(path, policy.chart)
    if patient is None:
        return chart, ANONYMOUS
    return chart, Header(
        patient_name=display_name(patient),
        patient_id=chart.patient,
        record_number=record_number(patient),
        birth_date=birth_date(patient),
    )


def _own_stems(paths: Sequence[str]) -> list[str]:
    """Name each input's files. A second input with the same stem, in any letter case, gets a number."""
    stems = [Path(path).stem for path in paths]
    taken, seen = {stem.casefold() for stem in stems}, set()
    for index, stem in enumerate(stems):
        if stem.casefold() in seen:
            stems[index] = next(name for n in count(2) if (name := f"{stem}-{n}").casefold() not in taken)
            taken.add(stems[index].casefold())
        seen.add(stem.casefold())
    return stems


def _check_annotation_folder(folder: Path, stems: Sequence[str]) -> None:
    """Recordings are CSV files too, so only an earlier export may be replaced."""
    from auricle.reports.render import annotations

    for path in (folder / f"{stem}.csv" for stem in stems):
        if path.exists() and not annotations.is_export(path):
            raise click.UsageError(f"--annotations would overwrite {path}: choose another folder")


def _with_annotations(outcomes: Iterable[Outcome], stems: Sequence[str], folder: Path) -> Iterator[Outcome]:
    folder.mkdir(parents=True, exist_ok=True)
    for outcome, stem in zip(outcomes, stems, strict=True):
        for extension, content in outcome.annotations.items():
            (folder / f"{stem}.{extension}").write_bytes(content)
        yield outcome


def _shown(outcomes: Iterable[Outcome], total: int, to_terminal: bool) -> Iterator[Outcome]:
    """Errors and progress go to standard error. Reports on a terminal are their own progress."""
    if total > 1 and not to_terminal:
        outcomes = progress.counted(outcomes, total, "file")
    tally: Counter[str] = Counter()
    pressing: dict[str, list[str]] = {"critical": [], "urgent": []}
    for outcome in outcomes:
        tally[wording.urgency_label(outcome.urgency).lower()] += 1
        if outcome.urgency in pressing:
            pressing[outcome.urgency].append(f"{outcome.source}: {outcome.lead_line}")
        if outcome.error:
            start = "\r\033[K" if sys.stderr.isatty() else ""
            click.echo(f"{start}Error: {outcome.source}: {outcome.error}", err=True)
        yield outcome
    # A script that watches standard error hears nothing of a routine batch.
    if total > 1 and (sys.stderr.isatty() or any(pressing.values())):
        labels = (wording.urgency_label(urgency).lower() for urgency in (*URGENCIES, None))
        counts = ", ".join(f"{tally[label]:,} {label}" for label in labels if tally[label])
        click.echo(f"{total:,} recordings: {counts}.", err=True)
        for line in (*pressing["critical"], *pressing["urgent"]):
            click.echo(f"  {printable(line, len(line))}", err=True)


def _write_all(outcomes: Iterable[Outcome], output: Path | None, form: str) -> bool:
    failed, separator = False, b""
    # Opened on first use, so that a bad input writes nothing and overwrites nothing.
    with click.open_file(str(output or "-"), "wb", lazy=True) as file:
        for outcome in outcomes:
            failed |= bool(outcome.error)
            if outcome.report:
                file.write(separator + outcome.report)
                file.flush()
                separator = b"\n" if form == "text" else b""
    return failed


def _write_each(outcomes: Iterable[Outcome], stems: Sequence[str], folder: Path, form: str) -> bool:
    failed = False
    for outcome, stem in zip(outcomes, stems, strict=True):
        failed |= bool(outcome.error)
        if outcome.report:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / f"{stem}.{form}").write_bytes(outcome.report)
    return failed
