"""The bytes and CPU time of the HTML and PDF report of a 30 s ECG, laid out once as for the EHR.

    python benchmarks/reports.py

Exits with 1 when a median misses its target. Needs AURICLE_DATA.
"""

import sys
import time
from dataclasses import replace
from itertools import islice

import numpy as np

import auricle
from auricle.config.environment import data_dir
from auricle.core.model.recording import Lead
from auricle.reports.content.clinical_report import clinical_report
from auricle.reports.content.header import Header
from auricle.reports.render.html import to_html
from auricle.reports.render.pdf import to_pdf

LENGTH_S, RECORDINGS, MAX_KB, MAX_MS = 30, 48, 40, 40
HEADER = Header(patient_name="Test Placeholder", record_number="004211", birth_date="1953-06-14")


def strips(database):
    for path in sorted((data_dir() / database).glob("*.hea")):
        if (recording := auricle.read(path)).duration_s >= LENGTH_S:
            leads = tuple(
                Lead(name=lead.name, fs_hz=lead.fs_hz, samples=lead.window(0, LENGTH_S), in_millivolts=True)
                for lead in recording.leads
            )
            yield replace(recording, leads=leads, source=path.name)


def measure(recording):
    analysis, times_ms = auricle.analyze(recording, age=72, sex="female"), []
    for _ in range(3):
        start = time.process_time()
        document = clinical_report(analysis, recording, HEADER)
        size = len(to_html(document).encode()) + len(to_pdf(document))
        times_ms.append(1000 * (time.process_time() - start))
    return size / 1000, np.median(times_ms)


def main():
    missed = False
    for database in "challenge2017", "mitdb":
        kb, ms = np.transpose([measure(recording) for recording in islice(strips(database), RECORDINGS)])
        print(
            f"{database}: {np.median(kb):.1f} kB (most {kb.max():.0f}; {(kb < MAX_KB).sum()} of {len(kb)} under "
            f"{MAX_KB}), {np.median(ms):.0f} ms (most {ms.max():.0f})"
        )
        missed |= np.median(kb) >= MAX_KB or np.median(ms) >= MAX_MS
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
