"""The devices' status as one sitting records it."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from affectloop.devices import Device

_COUNTS = ("malformed_packets", "duplicate_packets", "lost_samples", "clipped_samples")


class DeviceReport:
    """A device counts from the server's start, so what it had counted before this sitting is taken off."""

    def __init__(self, devices: Sequence[Device[Any]]) -> None:
        self._devices = devices
        self._before = [{name: getattr(device.status, name) for name in _COUNTS} for device in devices]

    def for_recording(self) -> list[dict[str, Any]]:
        reports = []
        for device, before in zip(self._devices, self._before, strict=True):
            report = asdict(device.status)
            report["heard_s"] = None
            report["leads"] = {lead.name: lead.state for lead in device.status.leads if lead.state != "good"}
            # The rate of the intervals is a heart rate, which may still be the last person's.
            report["rates_hz"].pop("ibi", None)
            for name, count in before.items():
                report[name] = max(0, report[name] - count)
            reports.append(report)
        return reports
