"""What both networks are built from and fitted with."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from auricle.api.networks import import_tensorflow
from auricle.evaluation.datasets.databases import progress

tf = import_tensorflow()
keras = tf.keras


def residual_blocks(hidden: Any, mask: Any, dilations: Sequence[int]) -> Any:
    """Masking makes a gap, and the padding of a short row, look like the edge of the recording."""
    width = hidden.shape[-1]
    for dilation in dilations:
        small = keras.initializers.VarianceScaling(0.3)
        layer = keras.layers.Conv1D(
            width, 3, dilation_rate=dilation, padding="same", kernel_initializer=small
        )
        hidden = hidden + layer(keras.ops.relu(hidden)) * mask
    return hidden


def fit(
    network: Any,
    loss: Callable[..., Any],
    batches: Iterator[tuple[Any, ...]],
    steps: int,
    *,
    rate: float,
    decay: float,
    what: str,
) -> None:
    """A fixed number of steps with a cosine schedule, so that no held-out data decides when to stop."""
    schedule = keras.optimizers.schedules.CosineDecay(
        rate / 20, steps, alpha=0.01, warmup_target=rate, warmup_steps=steps // 25
    )
    optimizer = keras.optimizers.AdamW(schedule, weight_decay=decay, beta_2=0.99, global_clipnorm=1.0)
    weights = network.trainable_variables
    optimizer.build(weights)

    def step(*batch: Any) -> None:
        with tf.GradientTape() as tape:
            value = loss(*batch)
        optimizer.apply(tape.gradient(value, weights), weights)

    # Only the number of channels is fixed.
    shapes = [
        tf.TensorSpec((*[None] * (array.ndim - 1), array.shape[-1] if array.ndim > 2 else None), tf.float32)
        for array in next(batches)
    ]
    traced = tf.function(step, input_signature=shapes, autograph=False)
    for _ in progress(range(steps), what):
        traced(*next(batches))
