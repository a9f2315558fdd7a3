"""The second stage's network."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from auricle.api.networks import export_network
from auricle.plugins.detectors.rhythm_net.morphology import (
    BEAT_CHANNELS,
    GROUP,
    MEASURES,
    SAMPLES,
    TRACE,
    TYPICAL_CHANNELS,
)
from auricle.plugins.detectors.rhythm_net.training.fitting import fit, keras, residual_blocks, tf
from auricle.plugins.detectors.rhythm_net.training.strips import Strip
from auricle.plugins.detectors.rhythm_net.training.waveform_batches import batches
from auricle.plugins.detectors.rhythm_net.waveform_inputs import RHYTHM_CHANNELS

_WIDTH = 32
_DOUBT = 0.002  # so that no logit needs to grow without end
_MISLABELLED = 0.005  # and no label needs to be learned at any price
_LOSS_WEIGHTS = (1.0, 0.5, 0.3)


class Network:
    """Log odds of AF, of too much noise and of P waves, at each interval.

    Each lead is looked at alone, by the same weights. The looks are then pooled, so any number of leads in any
    order will do, and a P wave that only one of them shows still counts.
    """

    def __init__(self) -> None:
        self._lead, self._rhythm = _lead_network(), _rhythm_network()
        self.trainable_variables = self._lead.trainable_variables + self._rhythm.trainable_variables

    def __call__(self, rhythm: Any, each: Any, typical: Any, training: bool = False) -> Any:
        rows, leads, length = (tf.shape(each)[axis] for axis in range(3))
        flat = [
            tf.reshape(each, (-1, length, BEAT_CHANNELS)),
            tf.reshape(typical, (rows * leads, -1, SAMPLES, TYPICAL_CHANNELS)),
        ]
        seen = tf.reshape(self._lead(flat, training=training), (rows, leads, length, _WIDTH + 1))
        looks, trust = seen[..., :_WIDTH], tf.sigmoid(seen[..., _WIDTH:]) + 1e-3
        pooled = [tf.reduce_sum(looks * trust, 1) / tf.reduce_sum(trust, 1), tf.reduce_max(looks * trust, 1)]
        return self._rhythm([rhythm, tf.concat(pooled, -1)], training=training)


def _lead_network() -> Any:
    """At each beat, what the lead shows and how far to trust it."""
    layers, ops = keras.layers, keras.ops
    each, typical = keras.Input((None, BEAT_CHANNELS)), keras.Input((None, SAMPLES, TYPICAL_CHANNELS))
    shape = typical
    for width in (16, 24, 24):
        shape = layers.Conv2D(width, (1, 5), strides=(1, 2), padding="same", activation="relu")(shape)
    shape = layers.Dropout(0.1)(layers.Reshape((-1, SAMPLES // 8 * 24))(shape))
    shape = layers.UpSampling1D(GROUP)(layers.Dense(_WIDTH, activation="relu")(shape))
    # A beat's own trace shows an ectopic P wave or a flutter wave, which the typical beat averages away.
    trace = ops.stack([each[:, :, MEASURES : MEASURES + TRACE], each[:, :, MEASURES + TRACE :]], -1)
    trace = layers.Conv2D(16, (1, 8), strides=(1, 2), activation="relu")(trace)
    trace = layers.AveragePooling2D((1, 3), strides=(1, 2))(trace)
    trace = layers.Dense(_WIDTH // 2, activation="relu")(layers.Reshape((-1, 6 * 16))(trace))
    together = ops.concatenate([layers.SpatialDropout1D(0.1)(shape), trace, each[:, :, :MEASURES]], -1)
    looks = layers.Dense(_WIDTH, activation="relu")(together)
    return keras.Model([each, typical], ops.concatenate([looks, layers.Dense(1)(together)], -1))


def _rhythm_network() -> Any:
    layers, ops = keras.layers, keras.ops
    rhythm, looks = keras.Input((None, RHYTHM_CHANNELS)), keras.Input((None, 2 * _WIDTH))
    mask = rhythm[:, :, :1]
    # The P-wave output sees no intervals, so it is a second opinion and not the first one repeated.
    p_waves = layers.Dense(1)(looks)
    hidden = layers.Dense(_WIDTH)(ops.concatenate([looks, rhythm], -1)) * mask
    hidden = ops.relu(residual_blocks(hidden, mask, (1, 2, 4, 8, 3)))
    return keras.Model([rhythm, looks], ops.concatenate([layers.Dense(2)(hidden), p_waves], -1))


def export(network: Network) -> bytes:
    """All inputs are served by group, since LiteRT first sets every open dimension to 1."""

    def serve(rhythm: Any, each: Any, typical: Any) -> Any:
        rhythm = tf.reshape(rhythm, (1, -1, RHYTHM_CHANNELS))
        each = tf.reshape(each, (1, tf.shape(each)[0], -1, BEAT_CHANNELS))
        return network(rhythm, each, typical)

    return export_network(
        serve,
        (None, GROUP, RHYTHM_CHANNELS),
        (None, None, GROUP, BEAT_CHANNELS),
        (None, None, SAMPLES, TYPICAL_CHANNELS),
    )


def train_waveform(strips: Sequence[Strip], steps: int, seed: int) -> Network:
    keras.utils.set_random_seed(seed)
    network = Network()

    def loss(rhythm: Any, each: Any, typical: Any, labels: Any) -> Any:
        logits, valid = network(rhythm, each, typical, training=True), rhythm[..., :1]
        known = tf.math.is_finite(labels)
        margins = (2 * tf.where(known, labels, 0.0) - 1) * logits
        likelihoods = _MISLABELLED + (1 - 2 * _MISLABELLED) * tf.sigmoid(margins)
        losses = (_DOUBT * tf.nn.softplus(margins) - tf.math.log(likelihoods)) * tf.cast(known, tf.float32)
        # Each strip counts once, whatever its rate.
        means = tf.reduce_sum(losses * valid, axis=1) / (tf.reduce_sum(valid, axis=1) + 1)
        return tf.reduce_mean(means * _LOSS_WEIGHTS)

    drawn = batches(strips, np.random.default_rng(seed))
    fit(network, loss, drawn, steps, rate=3e-3, decay=0.15, what="training on waveforms")
    return network
