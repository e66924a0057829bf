"""Which Bluetooth strap belongs to which seat, remembered in the data folder."""

import asyncio
import json
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from affectloop.devices import Device
from affectloop.devices.sensors.ble.device import BleHeartDevice
from affectloop.errors import InputError
from affectloop.fileio.storage import replace_file

_FILE_NAME = "straps.json"
_ADDRESSES = TypeAdapter(dict[str, str])


def strap_device(devices: Sequence[Device[Any]]) -> BleHeartDevice | None:
    """The first of a seat's devices that is a Bluetooth strap."""
    return next((device for device in devices if isinstance(device, BleHeartDevice)), None)


def recall_straps(data_dir: Path, seats: Mapping[str, Sequence[Device[Any]]]) -> None:
    """Give each seat the strap that was chosen for it, unless its settings name one."""
    devices = {seat: device for seat, own in seats.items() if (device := strap_device(own))}
    addresses = _read(data_dir) if devices else {}
    for seat, device in devices.items():
        device.wanted = device.wanted or addresses.get(seat)
        # With several seats, a lone strap could be anybody's.
        device.takes_the_only_one = len(devices) == 1


async def choose_strap(
    data_dir: Path, seat: str, seats: Mapping[str, Sequence[Device[Any]]], address: str | None
) -> None:
    """Move a seat to one of the straps that it sees, and remember that. With None, it lets go of its strap."""
    device = strap_device(seats[seat])
    if device is None:
        raise InputError(f"{seat} has no ble-heart device. Add one to the configuration.")
    if address is not None and address not in {strap.address for strap in device.nearby}:
        raise InputError("That strap is no longer in reach. Choose one from the list.")
    for other, devices in seats.items():
        holder = strap_device(devices)
        if address and holder and holder is not device and holder.wanted == address:
            raise InputError(f"That strap belongs to {other}. Choose another strap there first.")
    device.choose(address)
    await asyncio.to_thread(remember_strap, data_dir, seat, address)


def remember_strap(data_dir: Path, seat: str, address: str | None) -> None:
    """With None, the seat's choice is forgotten."""
    addresses = {other: own for other, own in _read(data_dir).items() if other != seat and own != address}
    if address:
        addresses[seat] = address
    replace_file(data_dir / _FILE_NAME, json.dumps(addresses, indent=1).encode())


def straps_view(devices: Sequence[Device[Any]]) -> dict[str, Any] | None:
    """What a page shows of a seat's choice; None for a seat that takes no strap."""
    device = strap_device(devices)
    if device is None:
        return None
    connected = device.strap.as_json() if device.strap else None
    return {"connected": connected, "wanted": device.wanted, "nearby": [strap.as_json() for strap in device.nearby]}


def _read(data_dir: Path) -> dict[str, str]:
    path = data_dir / _FILE_NAME
    try:
        return _ADDRESSES.validate_json(path.read_bytes())
    except FileNotFoundError:
        return {}
    except (OSError, ValueError):
        logging.getLogger(__name__).warning("%s cannot be read. Choose the strap again.", path)
        return {}
