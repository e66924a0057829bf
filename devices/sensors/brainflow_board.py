"""The `brainflow` device: any board that BrainFlow drives. Run only on its synthetic board."""

import threading
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from affectloop.devices import extras
from affectloop.devices.stream import AnyTimer, ThreadedDevice
from affectloop.errors import InputError
from affectloop.settings import Settings

_POLL_S, _BUFFER_SAMPLES = 0.04, 45_000
_SYNTHETIC_BOARD, _GALEA_BOARD, _EMOTIBIT_BOARD = -1, 3, 47
# A Muse S (21, 39) or Muse 2 (22, 38) sends no pulse until it is given one of these presets.
_PULSE_PRESETS = {21: "p61", 39: "p61", 22: "p50", 38: "p50"}
# Ours: BrainFlow's name for its rows, and the factor from its unit.
_ROWS = {"ppg": ("ppg", 1.0), "eda": ("eda", 1.0), "acc": ("accel", 1.0), "ecg": ("ecg", 1e-3), "emg": ("emg", 1e-3)}

Signal = Literal["ppg", "eda", "acc", "ecg", "emg"]


class BrainflowSettings(Settings):
    board_id: int = _SYNTHETIC_BOARD
    # ECG and EMG share their rows on many boards, so they are taken only when asked for.
    signals: list[Signal] = Field(default=["ppg", "eda", "acc"], min_length=1)
    serial_port: str = ""
    mac_address: str = ""
    ip_address: str = ""
    ip_port: int = 0
    serial_number: str = ""
    other_info: str = ""
    discover: bool = False

    @model_validator(mode="after")
    def _broadcasts_only_if_asked(self) -> Self:
        if self.board_id == _EMOTIBIT_BOARD and not (self.ip_address or self.discover):
            raise ValueError("give the EmotiBit's `ip_address`, or set `discover = true` to let BrainFlow broadcast")
        return self


class BrainflowDevice(ThreadedDevice[BrainflowSettings]):
    settings_model = BrainflowSettings
    restart_after_s = 30.0  # Bluetooth boards are slow to connect

    @property
    def simulated(self) -> bool:
        return self.settings.board_id == _SYNTHETIC_BOARD

    async def open(self) -> None:
        extras.require("brainflow").BoardShim.disable_board_logger()
        self._layout()

    def acquire(self, stop: threading.Event) -> None:
        brainflow = extras.require("brainflow")
        parameters = brainflow.BrainFlowInputParams()
        for name, value in self.settings.model_dump(exclude={"board_id", "signals", "discover"}).items():
            setattr(parameters, name, value)
        board = brainflow.BoardShim(self.settings.board_id, parameters)
        timers: dict[int, list[tuple[AnyTimer, list[int], float]]] = {}
        for signal, (preset, rows, rate_hz) in self._layout().items():
            timers.setdefault(preset, []).append((self.timer(signal, rate_hz), rows, _ROWS[signal][1]))
        try:
            board.prepare_session()
            try:
                if "ppg" in self.settings.signals and self.settings.board_id in _PULSE_PRESETS:
                    board.config_board(_PULSE_PRESETS[self.settings.board_id])
                board.start_stream(_BUFFER_SAMPLES)
                while not stop.wait(_POLL_S):
                    for preset, signals in timers.items():
                        table = board.get_board_data(preset=preset)
                        for timer, rows, factor in signals:
                            self.deliver(timer, table[rows].T * factor)
            finally:
                board.release_session()
        except brainflow.BrainFlowError as error:
            raise InputError(f"BrainFlow: {error}. Check that the board is on, and its port or address.") from None

    def _layout(self) -> dict[str, tuple[int, list[int], float]]:
        """For each signal that the board has: its preset, its rows and its declared rate."""
        brainflow, board_id = extras.require("brainflow"), self.settings.board_id
        try:
            presets = sorted(brainflow.BoardShim.get_board_presets(board_id), reverse=True)
            described: dict[int, Any] = {
                preset: brainflow.BoardShim.get_board_descr(board_id, preset) for preset in presets
            }
        except brainflow.BrainFlowError:
            raise InputError(f"BrainFlow has no board {board_id}. Look `board_id` up in its list of boards.") from None
        layout: dict[str, tuple[int, list[int], float]] = {
            signal: (preset, rows, description["sampling_rate"])
            for preset, description in described.items()
            for signal in self.settings.signals
            if (rows := _usable_rows(board_id, signal, description.get(f"{_ROWS[signal][0]}_channels", [])))
        }
        if not layout:
            raise InputError(
                f"BrainFlow's board {board_id} has no {' or '.join(self.settings.signals)}. Change `signals`."
            )
        return layout


def _usable_rows(board_id: int, signal: str, rows: list[int]) -> list[int]:
    """A signal's rows, with the one that pipelines use first."""
    if signal == "eda" and board_id == _GALEA_BOARD:
        return rows[1:]  # the first is volts, and only newer BrainFlows add the second, in µS
    if signal == "ppg" and len(rows) > 1 and (board_id == _GALEA_BOARD or board_id in _PULSE_PRESETS):
        return [rows[1], rows[0], *rows[2:]]  # the second is infrared; a Muse's first is ambient light
    return rows
