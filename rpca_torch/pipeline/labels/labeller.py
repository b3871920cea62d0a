"""``--labels``: what an object is, by a detector that looks at its portraits."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.torch_version import TorchVersion

from ...activity import BoundingBox, Crop
from ...errors import UsageError

Detector = Callable[[list[Tensor]], Sequence[Mapping[str, Tensor]]]
"""As torchvision's: from float (3, H, W) images to ``boxes``, COCO's ``labels``, and ``scores``."""

DEFAULT_MODEL = "facebook/detr-resnet-50"
LOOKS_AT_ONCE = 2
"""A visitor's first two portraits are both looked at, whatever either shows."""
_COCO = {"person": [1], "vehicle": range(2, 10), "animal": range(16, 26)}
_NAMES = {
    "person": "person people pedestrian human man woman child",
    "vehicle": "vehicle bicycle car motorcycle motorbike airplane bus train truck van boat",
    "animal": "animal bird cat dog horse sheep cow elephant bear zebra giraffe deer fox",
}
_NEEDS_EXTRA = 'labels need more packages: in a clone, run pip install ".[labels]"'
_LEAST_TRANSFORMERS = "5.5"
"""In earlier releases a model can run code. One may be installed without our extra's bound."""
_SIDE = 384
_SOFTMAX_SURE = 0.8
"""The least score of a model whose classes compete with one for "no object", as DETR's do."""
_SIGMOID_SURE = 0.5
"""That of one which scores each class alone, as RT-DETR and RetinaNet do. Its scores are lower."""
_SAME, _PART = 0.3, 0.7
"""The intersection over union of two boxes round one thing, and a part's share inside it."""


class _Found(NamedTuple):
    word: str
    box: BoundingBox


class Labeller:
    """It loads its model when that is first needed. Threads may share it."""

    def __init__(self, model: str | Detector | None, may_download: bool) -> None:
        self._model, self._may_download = DEFAULT_MODEL if model is None else model, may_download
        self._lock = threading.Lock()
        self._turn = threading.Semaphore(LOOKS_AT_ONCE if isinstance(self._model, str) else 1)
        """A user's detector may not be safe to call from two threads."""

    def check(self) -> None:
        """Load it now, so that what is missing is told before any work."""
        with self._lock:
            _ = self.detector

    @cached_property
    def detector(self) -> Detector:
        if isinstance(self._model, str):
            return PretrainedDetector(self._model, self._may_download)
        if getattr(self._model, "training", False):
            raise UsageError("label_model: the detector is in training mode, so call its eval()")
        return self._model

    def words(self, crop: Crop) -> set[str]:
        """For what moves in it. A parked car behind a visitor is not named."""
        crop = crop.scaled(_SIDE / (crop.image.shape[0] * crop.image.shape[1]) ** 0.5)
        image = torch.from_numpy(crop.image.copy())
        image = image.permute(2, 0, 1).expand(3, -1, -1) / 255
        with self._turn, torch.no_grad():
            weight = next(getattr(self.detector, "parameters", lambda: iter(()))(), image)
            (answer,) = self.detector([image.to(weight)])
        rows = zip(*(answer[name].tolist() for name in ("boxes", "labels", "scores")), strict=True)
        found = [
            _Found(word, BoundingBox(*map(round, box)))
            for box, label, score in rows
            for word, labels in _COCO.items()
            if score >= _least_score(self.detector) and label in labels
        ]
        found = [each for each in found if each.box.area]
        return _words_for(crop.box, found) if crop.box.area else set()


def _least_score(detector: Detector) -> float:
    """Its own, if it has one. Of torchvision's detectors, the R-CNNs have a softmax."""
    usual = _SOFTMAX_SURE if hasattr(detector, "roi_heads") else _SIGMOID_SURE
    return float(getattr(detector, "least_score", usual))


def _words_for(moving: BoundingBox, found: list[_Found]) -> set[str]:
    """The words of what the box is or holds. Failing that, it may be a part of someone."""

    def shared(each: _Found) -> int:
        return (each.box & moving).area

    def is_held(each: _Found) -> bool:
        return shared(each) > _PART * each.box.area and each.box.area > 0.08 * moving.area

    words = {each.word for each in found if moving.iou(each.box) > _SAME or is_held(each)}
    return words or {e.word for e in found if shared(e) > _PART * moving.area} - {"vehicle"}


class PretrainedDetector:
    """A model of ``transformers`` as a `Detector`. Of the model, only data is loaded."""

    least_score: float
    """What suits the model's kind of scores, which its first answer shows."""

    def __init__(self, name: str, may_download: bool) -> None:
        if name.startswith((".", "/", "~")) and not Path(name).is_dir():
            raise UsageError(f"--label-model: there is no folder {name}")
        try:
            import transformers
        except ImportError as error:
            raise UsageError(_NEEDS_EXTRA) from error
        if TorchVersion(transformers.__version__) < _LEAST_TRANSFORMERS:
            raise UsageError(
                f"transformers {transformers.__version__} lets a model run code: "
                f'run pip install "transformers>={_LEAST_TRANSFORMERS}"'
            )
        try:
            with _quiet(transformers.utils.logging):
                try:
                    self._load(transformers, name, local_files_only=True)
                except OSError:
                    if not may_download:
                        raise
                    self._load(transformers, name, local_files_only=False)
        except ImportError as error:
            raise UsageError(_NEEDS_EXTRA) from error
        except Exception as error:
            cause = (str(error).strip() or repr(error)).splitlines()[0][:200].rstrip(".")
            advice = (
                "check the name and the network" if may_download else "pass --labels to download it"
            )
            raise UsageError(
                f"the model {name} cannot be loaded ({cause}): {advice}, "
                "or give --label-model a folder that holds a detector"
            ) from error
        self._labels = {
            number: _COCO[word][0]
            for number, text in self._model.config.id2label.items()
            for word, names in _NAMES.items()
            if text.lower() in names.split()
        }
        if not self._labels:
            raise UsageError(f"the model {name} knows no person, vehicle or animal: choose another")

    def _load(self, transformers: Any, name: str, **options: bool) -> None:
        options["trust_remote_code"] = False
        self._processor = transformers.AutoImageProcessor.from_pretrained(name, **options)
        with torch.random.fork_rng([]):
            self._model = transformers.AutoModelForObjectDetection.from_pretrained(name, **options)

    def __call__(self, images: list[Tensor]) -> list[dict[str, Tensor]]:
        """A model that takes any size is spared the enlarging."""
        resizes = not self._processor.size.get("shortest_edge")
        inputs = self._processor(images, do_rescale=False, do_resize=resizes, return_tensors="pt")
        # A CPU convolves this layout a fifth faster.
        inputs["pixel_values"] = inputs["pixel_values"].to(memory_format=torch.channels_last)
        sizes = [image.shape[1:] for image in images]
        outputs = self._model(**inputs)
        has_softmax = outputs.logits.shape[-1] > self._model.config.num_labels
        self.least_score = _SOFTMAX_SURE if has_softmax else _SIGMOID_SURE
        answers = self._processor.post_process_object_detection(outputs, 0.1, sizes)
        return [
            each
            | {"labels": torch.tensor([self._labels.get(n, 0) for n in each["labels"].tolist()])}
            for each in answers
        ]


@contextmanager
def _quiet(logging: Any) -> Iterator[None]:
    level, had_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity(logging.CRITICAL)
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if had_bars:
            logging.enable_progress_bar()
