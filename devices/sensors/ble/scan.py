"""Finds the straps nearby, and words what is wrong with the computer's Bluetooth."""

from collections.abc import Callable
from typing import Any, NamedTuple

from bleak import BleakScanner
from bleak.backends.device import BLEDevice
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError, BleakError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason
from bleak.uuids import normalize_uuid_16

from affectloop.clock import Clock
from affectloop.errors import InputError

HEART_RATE_SERVICE = normalize_uuid_16(0x180D)
SCAN_S = 4.0  # a strap that has waited for a while advertises only every 2.5 s
MOST_STRAPS = 50

NO_ADAPTER = (
    "This computer has no Bluetooth Low Energy adapter, or its Bluetooth service is not running. "
    "Plug in a USB adapter (Bluetooth 4.0 or later); on Linux, also start bluetoothd."
)
SWITCHED_OFF = "Bluetooth is switched off. Switch it on in the computer's settings, and leave flight mode."
NO_PERMISSION = (
    "This program may not use Bluetooth. Allow it, or the terminal that runs it, in the privacy settings of "
    "Windows or macOS; on Linux, join the group 'bluetooth'."
)
_ADVICE = {
    Reason.NO_BLUETOOTH: NO_ADAPTER,
    Reason.NO_BLE_CENTRAL_ROLE: NO_ADAPTER,
    Reason.POWERED_OFF: SWITCHED_OFF,
    Reason.DENIED_BY_USER: NO_PERMISSION,
    Reason.DENIED_BY_SYSTEM: NO_PERMISSION,
    Reason.DENIED_BY_UNKNOWN: NO_PERMISSION,
}
_LOOK_EVERY_S = 0.25


class Strap(NamedTuple):
    """A sensor that advertises the Heart Rate service."""

    address: str
    name: str
    signal_dbm: int
    handle: BLEDevice

    @property
    def label(self) -> str:
        return f"{self.name} ({self.address})"

    def is_called(self, text: str) -> bool:
        """Whether that is its address, or a part of its name."""
        wanted = text.strip().casefold()
        return wanted == self.address.casefold() or wanted in self.name.casefold()

    def as_json(self) -> dict[str, Any]:
        return {"address": self.address, "name": self.name, "signal_dbm": self.signal_dbm}


async def scan(clock: Clock, is_enough: Callable[[Strap], bool] | None = None) -> list[Strap]:
    """The straps in reach, the nearest first. It ends early on one that `is_enough`. Raises InputError with advice."""
    straps: list[Strap] = []
    try:
        async with BleakScanner(service_uuids=[HEART_RATE_SERVICE]) as scanner:
            for _ in range(round(SCAN_S / _LOOK_EVERY_S)):
                await clock.sleep(_LOOK_EVERY_S)
                straps = _seen_by(scanner)
                if is_enough and any(map(is_enough, straps)):
                    break
    except (BleakError, OSError) as error:
        advice = adapter_advice(error)
        if advice is None and isinstance(error, FileNotFoundError | ConnectionError):  # Linux with no system bus
            advice = NO_ADAPTER
        raise InputError(advice or f"Bluetooth failed ({error}). Switch it off and on again.") from None
    return straps


def adapter_advice(error: BaseException) -> str | None:
    """What to do, if the error lies with the computer and not with the strap."""
    if isinstance(error, BleakBluetoothNotAvailableError):
        return _ADVICE.get(error.reason)
    if isinstance(error, PermissionError):
        return NO_PERMISSION
    if isinstance(error, BleakDBusError):
        by_name = {"AccessDenied": NO_PERMISSION, "ServiceUnknown": NO_ADAPTER, "NotReady": SWITCHED_OFF}
        return by_name.get(error.dbus_error.rpartition(".")[2])
    return None


def _seen_by(scanner: BleakScanner) -> list[Strap]:
    straps = []
    for device, advertised in scanner.discovered_devices_and_advertisement_data.values():
        if HEART_RATE_SERVICE in advertised.service_uuids:
            name = "".join(filter(str.isprintable, advertised.local_name or device.name or ""))
            straps.append(Strap(device.address, name[:60] or "Unnamed sensor", advertised.rssi, device))
    return sorted(straps, key=lambda strap: -strap.signal_dbm)[:MOST_STRAPS]
