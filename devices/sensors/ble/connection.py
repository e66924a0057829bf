"""One connection to a sensor, in which every call has a time limit and pairing is done when the sensor asks for it."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

from bleak import BleakClient
from bleak.exc import BleakError

from affectloop.devices.sensors.ble.scan import Strap
from affectloop.errors import InputError

ResultT = TypeVar("ResultT")

ANSWER_WITHIN_S = 5.0
_CONNECT_WITHIN_S = 15.0
_PAIR_WITHIN_S = 30.0  # the system may ask the operator to agree
# Each system has its own error for this, and only their texts are alike in all versions of bleak.
_SIGNS_OF_NO_PAIRING = ("insufficient authentication", "insufficient encryption", "not paired")

_log = logging.getLogger(__name__)


class Connection:
    """Its calls raise BleakError or OSError, or else InputError if the sensor demands a pairing that fails."""

    def __init__(self, strap: Strap) -> None:
        self.strap = strap
        self._client = BleakClient(strap.handle, timeout=_CONNECT_WITHIN_S)
        self._has_paired = False

    @property
    def is_open(self) -> bool:
        """Whether the system still counts the sensor as connected."""
        return self._client.is_connected

    async def open(self) -> None:
        """Connect, and discover the sensor's services."""
        await _limited(self._client.connect(), 2 * _CONNECT_WITHIN_S)  # bleak's own limit leaves out the discovery

    def offers(self, characteristic: str) -> bool:
        """Whether the sensor has the characteristic with that UUID."""
        return self._client.services.get_characteristic(characteristic) is not None

    async def subscribe(self, characteristic: str, take: Callable[[bytes], None]) -> None:
        """Have `take` called with each notification or indication."""
        await self._call(lambda: self._client.start_notify(characteristic, lambda _, data: take(bytes(data))))

    async def read(self, characteristic: str) -> bytes:
        """Give a characteristic's value."""
        return bytes(await self._call(lambda: self._client.read_gatt_char(characteristic)))

    async def write(self, characteristic: str, data: bytes) -> None:
        """Write a value, and wait until the sensor has taken it."""
        await self._call(lambda: self._client.write_gatt_char(characteristic, data, response=True))

    async def close(self) -> None:
        """Disconnect, whatever state the connection is in."""
        if self._has_paired:  # Windows holds on to a paired strap, and the next connection then stalls
            with contextlib.suppress(BleakError, OSError):
                await _limited(self._client.unpair(), ANSWER_WITHIN_S)
        with contextlib.suppress(BleakError, OSError):
            await _limited(self._client.disconnect(), ANSWER_WITHIN_S)

    async def _call(self, begin: Callable[[], Awaitable[ResultT]]) -> ResultT:
        try:
            return await _limited(begin(), ANSWER_WITHIN_S)
        except BleakError as error:
            if not any(sign in str(error).lower() for sign in _SIGNS_OF_NO_PAIRING):
                raise
        try:
            _log.info("%s demands pairing. If the system asks, allow it.", self.strap.name)
            await _limited(self._client.pair(), _PAIR_WITHIN_S)
            self._has_paired = True
            return await _limited(begin(), ANSWER_WITHIN_S)
        except (BleakError, OSError, NotImplementedError) as error:  # macOS pairs only by itself
            raise InputError(
                f"{self.strap.name} demands pairing, which failed. Remove it in the system's Bluetooth settings, and "
                f"allow the pairing when the system asks. {cause_of(error)}"
            ) from None


def cause_of(error: BaseException) -> str:
    """The system's own words for a failure, as a sentence for the operator."""
    return f"(Bluetooth said: {str(error) or type(error).__name__})"


async def _limited(call: Awaitable[ResultT], limit_s: float) -> ResultT:
    try:
        async with asyncio.timeout(limit_s):
            return await call
    except TimeoutError as error:
        raise TimeoutError(str(error) or "no answer in time") from None
    except asyncio.CancelledError:
        task = asyncio.current_task()
        if task and task.cancelling():
            raise
        raise BleakError("the system cancelled the request") from None  # as Windows does when a link drops
