"""`auricle analyze` against usual_script.py, as whole processes on real recordings in AURICLE_DATA.

    python benchmarks/speed.py [--repeats N] [WORK...]

Exits with 1 when a ratio misses its target. Needs 3 GB of temporary space, and Linux or macOS.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyedflib
import wfdb

from auricle.config.environment import data_dir

FS_HZ, GAIN = 360, 200
AURICLE = [sys.executable, "-m", "auricle", "analyze", "--format", "json", "--age", "70"]
USUAL = [sys.executable, Path(__file__).with_name("usual_script.py")]
# A child inherits the peak memory of the process that started it, so a small one does the starting.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(time.perf_counter() - start, peak)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self):
        return f"{self.seconds:.2f} s, {self.megabytes:,.0f} MB"


def measure(command):
    done = subprocess.run([sys.executable, "-c", MEASURE, *command], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    *output, cost = done.stdout.splitlines()
    if "analyze" in command:  # a quick refusal must not pass for a quick analysis
        results = [json.loads(line) for line in output]
        assert sum(result["hrv"] is not None for result in results) >= 0.8 * len(results), results[0][
            "reason"
        ]
    return Cost(*map(float, cost.split()))


def compare(repeats, *commands):
    """The median cost of each command. They take turns, so that a busy moment is shared."""
    rounds = [[measure(command) for command in commands] for _ in range(repeats)]
    return [Cost(*map(statistics.median, zip(*costs, strict=True))) for costs in zip(*rounds, strict=True)]


def joined_mitdb():
    headers = sorted((data_dir() / "mitdb").glob("*.hea"))
    records = [wfdb.rdrecord(str(header.with_suffix("")), physical=False) for header in headers]
    return np.concatenate([record.d_signal - 1024 for record in records]).astype("<i2")


def write_wfdb(folder, day, days):
    name = f"days{days}"
    with (folder / f"{name}.dat").open("wb") as file:
        for _ in range(days):
            day.tofile(file)
    leads = [f"{name}.dat 16 {GAIN}/mV 12 0 0 0 0 {lead}\n" for lead in ("MLII", "V1")[: day.shape[1]]]
    (folder / f"{name}.hea").write_text(f"{name} {len(leads)} {FS_HZ} {days * len(day)}\n{''.join(leads)}")
    return folder / f"{name}.hea"


def write_edf(folder, day, days):
    path = folder / f"days{days}.edf"
    limits = {
        "physical_min": -2000 / GAIN,
        "physical_max": 2000 / GAIN,
        "digital_min": -2000,
        "digital_max": 2000,
    }
    seconds = day[: len(day) // FS_HZ * FS_HZ].reshape(-1, FS_HZ, 2).transpose(0, 2, 1).reshape(-1, 2 * FS_HZ)
    with pyedflib.EdfWriter(str(path), 2, pyedflib.FILETYPE_EDF) as writer:
        labels = ("ECG II", "ECG V1")
        writer.setSignalHeaders(pyedflib.highlevel.make_signal_headers(labels, "mV", FS_HZ, **limits))
        for _ in range(days):
            for second in seconds:
                writer.blockWriteDigitalShortSamples(second)
    return path


def day_of_ecg(folder, repeats):
    record = write_wfdb(folder, joined_mitdb()[:, :1].copy(), 1)
    usual, ours = compare(repeats, [*USUAL, record], [*AURICLE, record])
    yield "a day of one lead, speed", usual, ours, usual.seconds / ours.seconds, ">=", 10
    yield "a day of one lead, memory", usual, ours, ours.megabytes / usual.megabytes, "<=", 0.5


def day_of_intervals(folder, repeats):
    # A day without AF, so that the forecaster runs too.
    marks = wfdb.rdann(str(data_dir() / "nsrdb" / "16265"), "atr")
    beats = marks.sample[np.isin(marks.symbol, list("NVSF"))]
    np.savetxt(path := folder / "day.txt", np.diff(beats) / marks.fs * 1000, fmt="%.4f")
    usual, ours = compare(repeats, [*USUAL, path], [*AURICLE, path])
    yield "a day of intervals", usual, ours, usual.seconds / ours.seconds, ">=", 20


def strip(folder, repeats):
    record = data_dir() / "challenge2017" / "A00001.hea"
    usual, ours = compare(3 * repeats, [*USUAL, record], [*AURICLE, record])
    yield "a 30 s strip, from a cold start", usual, ours, usual.seconds / ours.seconds, ">=", 1


def ten_days(folder, repeats):
    both = joined_mitdb()
    for form, write, day in (
        ("one lead in WFDB", write_wfdb, both[:, :1].copy()),
        ("two leads in EDF", write_edf, both),
    ):
        one, ten = compare(1, *([*AURICLE, write(folder, day, days)] for days in (1, 10)))
        yield f"ten days of {form} against one, time", one, ten, ten.seconds / one.seconds, "<=", 12
        yield f"ten days of {form} against one, memory", one, ten, ten.megabytes / one.megabytes, "<=", 1.5


def two_jobs(folder, repeats):
    strips = sorted((data_dir() / "challenge2017").glob("*.hea"))[:1000]
    one, two = compare(repeats, *([*AURICLE, "--jobs", jobs, *strips] for jobs in "12"))
    yield "1,000 strips, two jobs against one", one, two, one.seconds / two.seconds, ">=", 1.6


def main():
    works = {work.__name__: work for work in (day_of_ecg, day_of_intervals, strip, ten_days, two_jobs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("works", nargs="*", metavar="WORK", help=", ".join(works))
    parser.add_argument("--repeats", type=int, default=3)
    options, missed = parser.parse_args(), False
    print("| work | reference | measured | ratio | target |\n|---|---|---|---|---|")
    for name in options.works or works:
        with tempfile.TemporaryDirectory() as folder:
            os.environ["AURICLE_HOME"] = folder
            for work, reference, ours, ratio, sign, target in works[name](Path(folder), options.repeats):
                holds = ratio >= target if sign == ">=" else ratio <= target
                missed |= not holds
                print(
                    f"| {work} | {reference} | {ours} | {ratio:.2f} | {sign} {target}{'' if holds else ', missed'} |",
                    flush=True,
                )
    sys.exit(missed)


if __name__ == "__main__":
    main()
