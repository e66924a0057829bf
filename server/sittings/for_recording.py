"""What a recording says of its sitting: the set-up in its header, and the devices' status."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from affectloop.devices import Device
from affectloop.devices.files.sittings import SITTING
from affectloop.events import STATUS
from affectloop.messages import Event
from affectloop.payloads import Status
from affectloop.server.config import PlayerConfig
from affectloop.server.live.guarded_pipeline import GuardedPipeline
from affectloop.server.sittings.sensors import Sensors

_STATUS_EVERY_S = 10.0
_COUNTS = ("malformed_packets", "duplicate_packets", "lost_samples", "clipped_samples")


def setup_of(
    config: PlayerConfig, participant: str, sitting_id: str, simulated: bool, pipelines: Sequence[GuardedPipeline]
) -> dict[str, Any]:
    """Say who and what is recorded."""
    setup = {
        "player": config.name,
        "participant": participant,
        SITTING: sitting_id,
        "simulated": simulated,
        "devices": [plugin.name for plugin in config.devices],
        "pipelines": {guarded.name: guarded.pipeline.settings.model_dump(mode="json") for guarded in pipelines},
        "difficulty": {"start": config.start, "table": config.rules.model_dump(mode="json", exclude_none=True)},
    }
    if config.replay_of:
        setup["replay_of"] = config.replay_of
    return setup


class StatusReport:
    """Gives the devices' status with counts that begin at this sitting, and not at the server's start."""

    def __init__(self, sensors: Sensors) -> None:
        self._sensors = sensors
        self._before = [_counts_of(device) for device in sensors.devices]
        self._given_s = -math.inf

    def take_due(self, now_s: float, skipped_windows: dict[str, int]) -> Event | None:
        """Give the status to record, if the last was long enough ago."""
        if now_s - self._given_s < _STATUS_EVERY_S:
            return None
        self._given_s = now_s
        overloaded = self._sensors.is_overloaded
        return STATUS.at(now_s, Status(devices=self._devices(), skipped_windows=skipped_windows, overloaded=overloaded))

    def _devices(self) -> list[dict[str, Any]]:
        """Give each device's status as JSON, with nothing in it of the person before."""
        reports = []
        for device, before in zip(self._sensors.devices, self._before, strict=True):
            report = asdict(device.status)
            report["heard_s"] = None
            report["leads"] = {lead.name: lead.state for lead in device.status.leads if lead.state != "good"}
            # The rate of the intervals is a heart rate, which may still be the last person's.
            report["rates_hz"].pop("ibi", None)
            for name, count in before.items():
                report[name] = max(0, report[name] - count)
            reports.append(report)
        return reports


def _counts_of(device: Device[Any]) -> dict[str, int]:
    return {name: getattr(device.status, name) for name in _COUNTS}
