"""Waveform helpers. All but `chunks` and `fill_gaps` need samples without NaN."""

from auricle.signal.ecg.waveform import Chunk, band_pass, chunks, fill_gaps, resample, snippets
from auricle.signal.parallel import in_parallel

__all__ = ["Chunk", "band_pass", "chunks", "fill_gaps", "in_parallel", "resample", "snippets"]
