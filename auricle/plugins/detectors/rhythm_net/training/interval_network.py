"""The first stage's network."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from auricle.api.networks import export_network
from auricle.evaluation.datasets.detection_cases import Case
from auricle.plugins.detectors.rhythm_net.intervals import CHANNELS
from auricle.plugins.detectors.rhythm_net.training.fitting import fit, keras, residual_blocks, tf
from auricle.plugins.detectors.rhythm_net.training.interval_batches import IntervalPool

_WIDTH = 32
_DOUBT = 0.002  # labels are sometimes wrong, so no logit needs to grow without end
_MISLABELLED = 0.003  # and no label needs to be learned at any price
_POOL = 4  # from each level to the next, so STRIDE is its square
# The dilations at each level, on the way down and up again.
_FINE, _MIDDLE, _COARSE, _MIDDLE_AGAIN, _FINE_AGAIN = (1, 1, 2), (1, 2, 4), (1, 2, 4, 8, 16), (2, 1), (3,)

# For each member, the share of its rows with varied AF. One that has seen variants finds unusual AF, and one that
# has not is harder to fool with ectopy. On held-out patients their mean beats either.
PLAIN, PAIR = (0.0,), (0.0, 0.4)


def train_intervals(cases: Sequence[Case], members: Sequence[float], steps: int, seed: int) -> Any:
    """The mean of the members."""
    keras.utils.set_random_seed(seed)
    rng = np.random.default_rng(seed)
    networks = [_trained(_build(), IntervalPool(cases, varied, rng), steps) for varied in members]
    features = keras.Input((None, CHANNELS))
    return keras.Model(features, sum(network(features) for network in networks) / len(networks))


def export(network: Any) -> bytes:
    members = [layer.get_weights() for layer in network.layers if isinstance(layer, keras.Model)]

    def mean(features: Any) -> Any:
        return sum(_served(weights, features[:, None])[:, 0] for weights in members) / len(members)

    return export_network(mean, (1, None, CHANNELS))


def _build() -> Any:
    """Beat-to-beat patterns at full resolution, and their surroundings at two coarser ones."""
    layers, relu = keras.layers, keras.ops.relu

    def coarser(hidden: Any, mask: Any, dilations: Sequence[int]) -> tuple[Any, Any]:
        pooled, mask = layers.AveragePooling1D(_POOL)(relu(hidden)), layers.MaxPooling1D(_POOL)(mask)
        return residual_blocks(layers.Dense(_WIDTH)(pooled) * mask, mask, dilations), mask

    def informed(hidden: Any, mask: Any, around: Any, dilations: Sequence[int]) -> Any:
        spread = layers.UpSampling1D(_POOL)(layers.Dense(_WIDTH)(around))
        return residual_blocks(hidden + spread * mask, mask, dilations)

    features = keras.Input((None, CHANNELS))
    mask = features[:, :, :1]
    fine = residual_blocks(layers.Conv1D(_WIDTH, 5, padding="same")(features) * mask, mask, _FINE)
    middle, middle_mask = coarser(fine, mask, _MIDDLE)
    coarse, _ = coarser(middle, middle_mask, _COARSE)
    hidden = informed(fine, mask, informed(middle, middle_mask, coarse, _MIDDLE_AGAIN), _FINE_AGAIN)
    return keras.Model(features, layers.Dense(1)(relu(hidden)))


def _served(weights: Sequence[Any], features: Any) -> Any:
    """A member of `_build`, on rows of an image. Keras's own export reshapes around every layer, and is slow."""
    layers = zip(weights[::2], weights[1::2], strict=True)

    def convolve(hidden: Any, dilation: int = 1) -> Any:
        kernel, bias = next(layers)
        kernel = kernel.reshape(1, -1, *kernel.shape[-2:])
        return bias + tf.raw_ops.Conv2D(
            input=hidden, filter=kernel, strides=[1] * 4, padding="SAME", dilations=[1, 1, dilation, 1]
        )

    def blocks(hidden: Any, mask: Any, dilations: Sequence[int]) -> Any:
        for dilation in dilations:
            hidden += convolve(tf.nn.relu(hidden), dilation) * mask
        return hidden

    def coarser(hidden: Any, mask: Any, dilations: Sequence[int]) -> tuple[Any, Any]:
        pooled = tf.nn.avg_pool2d(tf.nn.relu(hidden), (1, _POOL), (1, _POOL), "VALID")
        mask = tf.nn.max_pool2d(mask, (1, _POOL), (1, _POOL), "VALID")
        return blocks(convolve(pooled) * mask, mask, dilations), mask

    def informed(hidden: Any, mask: Any, around: Any, dilations: Sequence[int]) -> Any:
        spread = tf.reshape(tf.concat([convolve(around)] * _POOL, axis=3), (1, 1, -1, _WIDTH))
        return blocks(hidden + spread * mask, mask, dilations)

    mask = features[..., :1]
    fine = blocks(convolve(features) * mask, mask, _FINE)
    middle, middle_mask = coarser(fine, mask, _MIDDLE)
    coarse, _ = coarser(middle, middle_mask, _COARSE)
    hidden = informed(fine, mask, informed(middle, middle_mask, coarse, _MIDDLE_AGAIN), _FINE_AGAIN)
    return convolve(tf.nn.relu(hidden))


def _trained(network: Any, pool: IntervalPool, steps: int) -> Any:
    def loss(features: Any, af: Any) -> Any:
        margins, valid = (2 * af - 1) * network(features)[..., 0], features[..., 0]
        likelihoods = _MISLABELLED + (1 - 2 * _MISLABELLED) * tf.sigmoid(margins)
        losses = _DOUBT * tf.nn.softplus(margins) - tf.math.log(likelihoods)
        return tf.reduce_sum(losses * valid) / tf.reduce_sum(valid)

    fit(network, loss, pool.batches(), steps, rate=4e-3, decay=0.02, what="training on intervals")
    return network
