"""The leads of a stored recording, for drawing. A strip from two weeks costs as little as one from 30 s."""

import hashlib
import json
import tempfile
import threading
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np
from sqlalchemy.orm import Session

from auricle.core.model.analysis import Analysis
from auricle.core.model.recording import Lead, Recording
from auricle.core.plugin_host.registry import Registry
from auricle.errors import AuricleError
from auricle.service.analyses import inputs, stored_analyses
from auricle.service.analyses.inputs import Input
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.policy import policies

# A shorter recording is cached only when someone opens it, as reading it again keeps no one waiting.
_KEPT_AHEAD_FROM_S = 600
_CHUNK_SAMPLES = 1 << 20
# A page asks for many strips at once, and only the first should read the whole file.
_filling: "WeakValueDictionary[Path, threading.Lock]" = WeakValueDictionary()


def load_recording(session: Session, row: StoredAnalysis, analysis: Analysis) -> Recording | None:
    """Every lead, in the order of the source. None when there is no waveform, or it is no longer kept."""
    if not analysis.has_waveform or row.signal_dropped_at:
        return None
    path = _path(stored_analyses.input_of(row))
    with _filling.setdefault(path, threading.Lock()):
        if not (leads := _cached(path)):
            with stored_analyses.open_recording(session, row, registry_of(session, row)) as recording:
                _write(path, recording)
            leads = _cached(path)
    if not leads:
        raise AuricleError("the stored recording no longer reads as an ECG")
    return Recording(
        leads=tuple(leads),
        patient=analysis.patient,
        started_at=analysis.started_at,
        source=analysis.source,
        format=analysis.format,
    )


def registry_of(session: Session, row: StoredAnalysis) -> Registry:
    """The readers that are enabled now, set up as they were for that analysis."""
    enabled = Registry.installed().enabled_by(policies.current(session)[1])
    return enabled.configured(policies.at(session, row.policy_version))


def keep(given: Input, analysis: Analysis, recording: Recording) -> None:
    """Cache the leads of a long recording on this machine, before anyone asks for them."""
    if analysis.has_waveform and recording.duration_s >= _KEPT_AHEAD_FROM_S:
        _write(_path(given), recording)


def _path(given: Input) -> Path:
    how = hashlib.sha256(repr((given.main, given.options)).encode()).hexdigest()[:16]
    return inputs.cache_folder() / f"{given.sha256}-{how}{inputs.LEAD_SUFFIX}"


def _write(path: Path, recording: Recording) -> None:
    """A line of JSON, then the samples of each lead in turn."""
    leads = recording.leads
    facts = [(lead.name, float(lead.fs_hz), bool(lead.in_millivolts), len(lead.samples)) for lead in leads]
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:  # so that a full disk keeps no part
        draft = Path(folder) / path.name
        with draft.open("wb") as file:
            line = json.dumps(facts).encode()
            file.write(line + b" " * (-(len(line) + 1) % 4) + b"\n")  # aligns the samples
            for lead in leads:
                for start in range(0, len(lead.samples), _CHUNK_SAMPLES):
                    stop = min(start + _CHUNK_SAMPLES, len(lead.samples))
                    file.write(np.ascontiguousarray(lead.samples[start:stop], np.float32).data)
        draft.replace(path)
    inputs.sweep_cache()


def _cached(path: Path) -> list[Lead]:
    try:
        with path.open("rb") as file:
            line = file.readline()
        leads, offset = [], len(line)
        for name, fs_hz, in_millivolts, length in json.loads(line):
            samples = np.memmap(path, np.float32, "r", offset, (length,))
            leads.append(Lead(name=name, fs_hz=fs_hz, in_millivolts=in_millivolts, samples=samples))
            offset += samples.nbytes
        path.touch()
        return leads
    except (OSError, ValueError):
        return []
