"""Set operations on stretches of time."""

from auricle.core.model.spans import covers, intersect, merge, split, subtract, total_s, true_runs

__all__ = ["covers", "intersect", "merge", "split", "subtract", "total_s", "true_runs"]
