"""The ten-beat LSTM. PyTorch trains it; what it learned runs as a model's steps."""

import copy
import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.model_selection import StratifiedGroupKFold

from affectloop.devices import extras
from affectloop.messages import Floats
from affectloop.pipelines.learned.steps import ModelStep

_BATCH, _PATIENCE, _LEARNING_RATE = 128, 5, 3e-3


class Lstm(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Takes rows × time × features. It stops early, by its loss on a fifth of the trials."""

    def __init__(self, hidden: int = 64, epochs: int = 60, seed: int = 0) -> None:
        self.hidden, self.epochs, self.seed = hidden, epochs, seed

    def fit(self, sequences: Floats, classes: NDArray[Any], groups: NDArray[Any] | None = None) -> Self:
        torch = extras.require("lstm")
        self.classes_, numbers, counts = np.unique(classes, return_inverse=True, return_counts=True)
        self._build(torch, sequences.shape[-1], random := np.random.default_rng(self.seed))
        inputs, wanted = torch.as_tensor(sequences, dtype=torch.float32), torch.as_tensor(numbers)
        loss_of = torch.nn.CrossEntropyLoss(torch.as_tensor(len(numbers) / counts, dtype=torch.float32))
        optimiser = torch.optim.Adam(self.network_.parameters(), _LEARNING_RATE)
        taught, checked = self._split(numbers, np.arange(len(numbers)) if groups is None else groups)
        best = (math.inf, 0, copy.deepcopy(self.network_.state_dict()))
        for epoch in range(self.epochs):
            for batch in np.array_split(random.permutation(taught), -(-len(taught) // _BATCH)):
                optimiser.zero_grad()
                loss_of(self._scores(inputs[batch]), wanted[batch]).backward()
                optimiser.step()
            with torch.no_grad():
                loss = float(loss_of(self._scores(inputs[checked]), wanted[checked]))
            if loss < best[0]:
                best = (loss, epoch, copy.deepcopy(self.network_.state_dict()))
            elif epoch - best[1] >= _PATIENCE:
                break
        self.network_.load_state_dict(best[2])
        return self

    def predict_proba(self, sequences: Floats) -> Floats:
        torch = extras.require("lstm")
        with torch.no_grad():
            return np.asarray(self._scores(torch.as_tensor(sequences, dtype=torch.float32)).softmax(1).numpy())

    def predict(self, sequences: Floats) -> NDArray[Any]:
        return np.asarray(self.classes_[self.predict_proba(sequences).argmax(axis=1)])

    @property
    def steps_(self) -> list[ModelStep]:
        own = {name: array.double().numpy() for name, array in self.network_.state_dict().items()}
        offsets = own["0.bias_ih_l0"] + own["0.bias_hh_l0"]
        return [
            ModelStep(
                "lstm",
                {"from_input": own["0.weight_ih_l0"].T, "from_state": own["0.weight_hh_l0"].T, "offsets": offsets},
            ),
            ModelStep("linear", {"weights": own["1.weight"].T, "offsets": own["1.bias"]}),
            ModelStep("softmax", {}),
        ]

    def _build(self, torch: Any, width: int, random: np.random.Generator) -> None:
        layers = [torch.nn.LSTM(width, self.hidden, batch_first=True), torch.nn.Linear(self.hidden, len(self.classes_))]
        self.network_ = torch.nn.ModuleList(layers)
        # PyTorch's own seed is global, and folds are trained side by side.
        for weights in self.network_.parameters():
            weights.data = torch.as_tensor(random.uniform(-1, 1, weights.shape) / math.sqrt(self.hidden)).float()

    def _scores(self, inputs: Any) -> Any:
        return self.network_[1](self.network_[0](inputs)[0][:, -1])

    def _split(self, numbers: NDArray[Any], groups: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        folds = min(5, *(len(set(groups[numbers == number])) for number in set(numbers)))
        if folds < 2:
            return np.arange(len(numbers)), np.arange(len(numbers))
        taught, checked = next(StratifiedGroupKFold(folds).split(numbers, numbers, groups))
        return taught, checked
