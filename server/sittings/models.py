"""The stored models: listing them, switching to one, and training one on the seated participant."""

import asyncio
import contextlib
import json
from pathlib import Path
from typing import Any

from affectloop.devices.files import open_file
from affectloop.errors import InputError, suggest
from affectloop.fileio.storage import free_path
from affectloop.messages import Event
from affectloop.pipelines.learned.learner import Learner
from affectloop.pipelines.learned.model import Model, read_card
from affectloop.server.commands import run_command
from affectloop.server.config import Config
from affectloop.server.sittings.player import Player


class Workshop:
    def __init__(self, player: Player, config: Config) -> None:
        self.training: str | None = None  # the pipeline
        self.problem: str | None = None
        self.revision = 0  # rises whenever the list of models may have changed
        self._player, self._config = player, config
        self._task: asyncio.Task[None] | None = None

    @property
    def learners(self) -> dict[str, Learner[Any]]:
        return {stage.name: stage.pipeline for stage in self._player.stages if isinstance(stage.pipeline, Learner)}

    def stored(self) -> list[dict[str, Any]]:
        """Newest first, but none that was made for another participant alone. It belongs in a thread."""
        found = []
        for path in self._config.models_dir.glob("*.npz"):
            with contextlib.suppress(InputError):
                card = read_card(path)
                if card.pipeline in self.learners and (
                    len(card.people) > 1 or self._player.participant.casefold() in card.people
                ):
                    facts = card.model_dump(mode="json", include={"pipeline", "created", "people", "simulated"})
                    found.append(
                        {"name": path.name, **facts, "scores": [t.scores for t in card.targets.values() if t.scores]}
                    )
        return sorted(found, key=lambda model: model["created"], reverse=True)

    async def use(self, pipeline: str, name: str | None) -> None:
        """With no name, go back to no model."""
        learner, path = self._learner(pipeline), None
        if name is not None:
            # Chosen from a listing, so that no name can lead out of the folder.
            paths = await asyncio.to_thread(
                lambda: {p.name: p.absolute() for p in self._config.models_dir.glob("*.npz")}
            )
            if not (path := paths.get(name)):
                raise InputError(f"There is no model '{name[:80]}'. {suggest(name, paths) if paths else 'Train one.'}")
            learner.settings_for(await asyncio.to_thread(Model.load, path), path)
        self._player.take(Event("model", self._player.clock.now(), {"pipeline": pipeline, "path": path and str(path)}))

    def train(self, pipeline: str) -> None:
        settings = self._learner(pipeline).settings.model_dump(mode="json", exclude={"model"}, exclude_none=True)
        if self.training:
            raise InputError("A model is being trained. Wait for it.")
        self.training, self.problem = pipeline, None
        self._task = asyncio.create_task(self._train(pipeline, settings, self._player.participant))

    def close(self) -> None:
        if self._task:
            self._task.cancel()

    def _learner(self, pipeline: str) -> Learner[Any]:
        if pipeline not in self.learners:
            raise InputError(f"This player has no pipeline '{pipeline[:40]}' that takes a model.")
        return self.learners[pipeline]

    async def _train(self, pipeline: str, settings: dict[str, Any], participant: str) -> None:
        try:
            files = await asyncio.to_thread(self._recordings, pipeline, participant)
            out = free_path(self._config.models_dir, f"{participant}_{pipeline}", ".npz")
            options = [f"--set={key}={json.dumps(value, ensure_ascii=False)}" for key, value in settings.items()]
            await run_command("train", out, f"--pipeline={pipeline}", *options, *map(str, files))
        except (InputError, OSError) as error:
            self.problem = str(error)
        finally:
            self.training = None
            self.revision += 1

    def _recordings(self, pipeline: str, participant: str) -> list[Path]:
        simulated, found = any(device.simulated for device in self._player.devices), []
        for path in sorted(self._config.recordings_dir.absolute().glob("*.xdf")):
            with contextlib.suppress(InputError):
                setup = open_file(path).setup
                is_theirs = setup.get("participant", "").casefold() == participant.casefold()
                found += [path] * (is_theirs and pipeline in setup["pipelines"] and setup["simulated"] == simulated)
        return found
