"""A trained model: data files, and a card that says where they came from and how well they did."""

import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, ValidationError

from auricle.config.priors import Frozen
from auricle.core.model.calibration import Calibration
from auricle.errors import AuricleError

CARD_FILE = "card.json"


class Card(Frozen):
    """Where a model came from, and how well it did.

    Attributes:
        plugin: The name of the plugin that it is for.
        command: What reproduces the model.
        data: The data, its credit and the split.
        trained_on: The public databases that it has seen, by folder.
        seed: The seed of its training.
        figures: Measured on patients that the model never saw.
        limits: Where it is known to fail.
        calibration: What its evidence is worth.
        plugin_version: The only version that the calibration is for, if any.
        settings: The settings that the calibration is for, where they are not the defaults.
    """

    plugin: str
    command: str
    data: str
    trained_on: tuple[str, ...] = ()
    seed: int | None = None
    figures: dict[str, float] = Field(default={})
    limits: str = ""
    calibration: Calibration | None = None
    plugin_version: str | None = None
    settings: dict[str, bool | int | float | str] = Field(default={})


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """A trained model.

    Attributes:
        card: Its origin and figures.
        files: The content of each file, by name: data such as npz, JSON or tflite, never pickles.
    """

    card: Card
    files: Mapping[str, bytes] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        for name in self.files:
            if name == CARD_FILE or Path(name).name != name or name.startswith("."):
                raise ValueError(f"{name!r} cannot name a model's file")

    @cached_property
    def _document(self) -> dict[str, Any]:
        digests = {name: hashlib.sha256(content).hexdigest() for name, content in sorted(self.files.items())}
        # Without defaults, a field added to the card later leaves the hashes of stored models as they are.
        return {**self.card.model_dump(mode="json", exclude_defaults=True), "sha256": digests}

    @property
    def canonical_card(self) -> bytes:
        """The card with the SHA-256 of each file, in the one spelling that is hashed."""
        return json.dumps(self._document, sort_keys=True).encode()

    @cached_property
    def sha256(self) -> str:
        """Covers the card too, since its calibration changes results."""
        return hashlib.sha256(self.canonical_card).hexdigest()

    def arrays(self, name: str) -> dict[str, NDArray[Any]]:
        """Read the arrays of the npz file `name`, by their names."""
        return {key: array.copy() for key, array in _unpacked(self.files[name]).items()}

    def to_files(self) -> dict[str, bytes]:
        """The files and the card, which lists the SHA-256 of each."""
        card = json.dumps(self._document, indent=1, ensure_ascii=False) + "\n"
        return {**self.files, CARD_FILE: card.encode()}

    @classmethod
    def from_files(cls, files: Mapping[str, bytes]) -> "Model":
        """Make a model from `files` as `to_files` gives them. Raises AuricleError if one is missing or changed."""
        try:
            document = json.loads(files[CARD_FILE])
            digests = document.pop("sha256", {})
            model = cls(card=Card.model_validate(document), files={name: files[name] for name in digests})
        except KeyError as missing:
            raise AuricleError(f"the model has no file {missing}") from None
        except (ValidationError, ValueError, TypeError, AttributeError) as error:
            raise AuricleError(
                f"the model's {CARD_FILE} is not valid: {' '.join(str(error).split())}"
            ) from None
        if changed := [name for name, digest in digests.items() if model._document["sha256"][name] != digest]:
            raise AuricleError(f"the model's {', '.join(changed)} does not match the SHA-256 on its card")
        return model

    def save(self, folder: Path) -> None:
        """Write the files and the card into `folder`."""
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in self.to_files().items():
            (folder / name).write_bytes(content)

    @classmethod
    def load(cls, folder: Path) -> "Model":
        """Read the model that `save` wrote into `folder`. Raises AuricleError with the cause."""
        try:
            files = {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
        except OSError as error:
            raise AuricleError(f"cannot read the model in {folder}: {error.strerror}") from None
        return cls.from_files(files)


@lru_cache(maxsize=32)
def _unpacked(content: bytes) -> dict[str, NDArray[Any]]:
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        return dict(archive)


def pack_arrays(**arrays: ArrayLike) -> bytes:
    """Store arrays as one file of a model.

    Args:
        arrays: By name.

    Returns:
        The content of an npz file, which `Model.arrays` reads.
    """
    buffer = io.BytesIO()
    np.savez_compressed(buffer, allow_pickle=False, **{name: np.asarray(a) for name, a in arrays.items()})
    return buffer.getvalue()
