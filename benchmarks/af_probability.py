"""The probability stated for a man of 55 as a recording of unbroken AF grows, on MITDB and CPSC 2021.

python benchmarks/af_probability.py
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from auricle.core.model.spans import Span, merge
from auricle.core.plugin_host.registry import Registry
from auricle.evaluation.datasets.case_excerpts import cropped
from auricle.evaluation.datasets.detection_cases import database_cases
from auricle.evaluation.protocols.detection_outcomes import annotated, judge
from auricle.evaluation.protocols.detection_probabilities import stated_by_default

LENGTHS_S = (30, 60, 120, 300, 600, 1200, 1800)
VENTRICULAR_RUN_S = 15  # MITDB's labels interrupt AF for these


def main() -> None:
    detector = Registry.installed().get("rhythm-net")
    print("patient", "leads", *(f"{length_s} s" for length_s in LENGTHS_S), "largest fall", sep="\t")
    for database in ("mitdb", "cpsc2021"):
        for case in database_cases(Path(os.environ["AURICLE_DATA"]), database):
            af = max(merge(case.af, VENTRICULAR_RUN_S), key=lambda span: span.duration_s, default=None)
            if af is None or af.duration_s < 300:
                continue
            for count in (2, 1, 0):
                recording = replace(case.recording, leads=case.recording.leads[: count or 2])
                whole = replace(case, recording=recording, age_years=55)
                stated = []
                for length_s in (length_s for length_s in LENGTHS_S if length_s <= af.duration_s):
                    source = annotated(cropped(whole, Span(af.start_s, af.start_s + length_s)))
                    outcome = judge(detector, source if count else source.as_intervals())
                    stated.append(100 * stated_by_default(outcome))
                fall = np.nanmax(np.fmax.accumulate(stated) - stated)
                cells = [f"{value:.0f}" for value in stated] + ["-"] * (len(LENGTHS_S) - len(stated))
                print(case.patient_id, count, *cells, f"{fall:.1f}", sep="\t")


if __name__ == "__main__":
    main()
