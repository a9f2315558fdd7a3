"""How long a reader waits at the station on two weeks of ECG, in Chromium against the real server.

    AURICLE_DATA=... python benchmarks/reading.py

The recording is MITDB's 48 records joined and repeated, in two leads at 128 Hz. A move is timed from the key or
click until the frame with the new signal has been painted. Exits with 1 when one move in twenty of any kind takes
100 ms or more.
"""

import io
import os
import random
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import wfdb
from scipy.signal import resample_poly

from auricle.service.auth import users
from auricle.service.db.database import transaction
from auricle.service.jobs import submissions, worker
from auricle.web.serving import running

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support.browser import chromium, sign_in
from tests.support.console import PASSWORD

DAYS, MOVES, TARGET_MS, LOOK_MS = 14, 30, 100, 250
SAVED = "() => document.getElementById('review').ariaBusy !== 'true'"
# A view names its time once it has drawn it. A task that is queued then runs after the paint.
STOPWATCH = """() => {
    let began, done;
    window.nextMove = () => { window.taken = new Promise(resolve => done = resolve); };
    for (const type of ["keydown", "pointerdown"]) addEventListener(type, event => began = event.timeStamp, true);
    new MutationObserver(changes => {
        if (changes.some(({ target, oldValue }) => target.ariaLabel !== oldValue))
            setTimeout(() => done?.(performance.now() - began));
    }).observe(document.getElementById("view"), {
        subtree: true, attributeFilter: ["aria-label"], attributeOldValue: true,
    });
}"""


def fill_site(data):
    records = (wfdb.rdrecord(path.with_suffix("")) for path in sorted((data / "mitdb").glob("*.hea")))
    day = np.concatenate([resample_poly(record.p_signal[:648_000], 16, 45) for record in records])
    header = f"ecg 2 128 {DAYS * len(day)} 08:30:00 02/03/2026\n"
    header += "".join(f"ecg.dat 16 200/mV 16 0 0 0 0 {lead}\n" for lead in ("II", "V1"))
    files = {"ecg.hea": header.encode(), "ecg.dat": (200 * day).astype("<i2").tobytes() * DAYS}
    with transaction() as session:
        users.add_user(session, "benchmark", "clinician", PASSWORD, actor="benchmark")
        submissions.submit_files(
            session, {name: io.BytesIO(content) for name, content in files.items()}, actor="benchmark"
        )
    worker.drain()


def timed(page, move):
    """The reader looks for a moment before each move."""
    taken_ms = []
    for _ in range(MOVES):
        page.wait_for_timeout(LOOK_MS)
        page.evaluate("nextMove()")
        move()
        taken_ms.append(page.evaluate("taken"))
    return np.percentile(taken_ms, [50, 95])


def measure(page, address):
    began_s = time.perf_counter()
    page.goto(address)
    page.locator("#ecg[aria-label*=from]").wait_for()
    findings = page.locator("#kind option").first.inner_text()
    print(f"opening: {time.perf_counter() - began_s:.1f} s; {findings}")
    page.evaluate(STOPWATCH)
    timeline = page.locator("#timeline").bounding_box()
    places = random.Random(0).sample(range(120, 1200), 2 * MOVES)  # none twice, so each needs the server

    def jump():
        page.mouse.click(places.pop(), timeline["y"] + 20)

    slowest_ms = 0
    for title, view, move in [
        ("next finding", "1", lambda: page.keyboard.press("n")),
        ("next screen", "1", lambda: page.keyboard.press("ArrowRight")),
        ("anywhere on the timeline", "1", jump),
        ("reject and go on", "1", lambda: page.keyboard.press("x")),
        ("full disclosure, next screen", "2", lambda: page.keyboard.press("ArrowRight")),
        ("full disclosure, anywhere", "2", jump),
    ]:
        page.wait_for_function(SAVED, timeout=0)
        page.keyboard.press(view)
        page.wait_for_timeout(1000)
        median_ms, worst_ms = timed(page, move)
        print(f"{title}: median {median_ms:.0f} ms, 95th percentile {worst_ms:.0f} ms")
        slowest_ms = max(slowest_ms, worst_ms)

    page.keyboard.press("n")
    began_s = time.perf_counter()
    page.keyboard.press("x")
    page.wait_for_function(SAVED)
    print(f"from an edit to the new verdict: {time.perf_counter() - began_s:.1f} s")
    return slowest_ms < TARGET_MS


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["AURICLE_HOME"] = home
        for variable in "AURICLE_DATABASE_URL", "AURICLE_BROKER_URL":
            os.environ.pop(variable, None)
        fill_site(Path(os.environ["AURICLE_DATA"]))
        with running("127.0.0.1", 0, workers=1) as base_url, chromium() as browser:
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            sign_in(page, base_url, "benchmark", PASSWORD)
            is_quick = measure(page, f"{base_url}/analyses/1")
    sys.exit(0 if is_quick else 1)
