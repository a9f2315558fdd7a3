"""The two networks. Serving runs them with numpy, and training with TensorFlow's copy of its functions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

# An output for each. X is a detection that is no beat.
CLASSES = "NSVFX"
DILATIONS = (1, 2, 4, 1)

Weights = Mapping[str, Any]


def logits(weights: Weights, leads: Any, present: Any, timing: Any, run: Any = None, xp: Any = np) -> Any:
    """A row of logits for each beat.

    `leads` is leads by beats by values, and `present` leads by beats. In training, `run` numbers the excerpts,
    and a beat sees only the neighbours in its own.
    """

    def layer(name: str, rows: Any) -> Any:
        outputs = rows @ weights[f"{name}.kernel"]
        outputs += weights[f"{name}.bias"]
        return outputs

    def neighbours(rows: Any, shift: int) -> Any:
        if run is None:
            moved = np.roll(rows, shift, 0)
            moved[slice(shift) if shift > 0 else slice(shift, None)] = 0
            return moved
        return xp.roll(rows, shift, 0) * xp.asarray(xp.roll(run, shift, 0) == run, dtype=np.float32)[:, None]

    flat = xp.reshape(leads, (-1, leads.shape[-1]))
    hidden = xp.maximum(layer("lead", flat), 0)
    views, trust = (
        xp.reshape(layer(name, hidden), (leads.shape[0], leads.shape[1], -1)) for name in ("view", "trust")
    )
    # A weighted mean, so that any number of leads will do and a noisy one can be passed over.
    trust = xp.exp(4 * xp.tanh(trust / 4)) * (present[..., None] + 1e-9)
    pooled = xp.sum(xp.maximum(views, 0) * trust, axis=0) / xp.sum(trust, axis=0)
    state = xp.maximum(layer("beat", xp.concatenate([pooled, timing], axis=1)), 0)
    for depth, step in enumerate(DILATIONS):
        if f"context{depth}.kernel" in weights:
            sides = [neighbours(state, shift) for shift in (step, -step)]
            state = xp.maximum(state + layer(f"context{depth}", xp.concatenate([state, *sides], axis=1)), 0)
    return layer("type", state)


def softmax(rows: Any) -> Any:
    """Chances from logits."""
    odds = np.exp(rows - rows.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)
