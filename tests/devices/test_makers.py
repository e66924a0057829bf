"""Fakes that behave as each maker's own source says that the real thing does."""

import asyncio
import socket
import uuid
from unittest import mock

import brainflow
import numpy as np
import pylsl
import pytest

from affectloop import Chunk, Event, InputError, plugins
from affectloop.clock import ManualClock
from affectloop.devices.files import open_file
from affectloop.devices.sensors.emotibit.protocol import packet_or_none
from affectloop.devices.sensors.emotibit.relays import OscRelay, UdpRelay
from affectloop.game_bridge.vrchat_output import PARAMETERS
from affectloop.messages import join
from tests.devices.drivers import background, ni_driver, supervised
from tests.devices.sockets import HandFedSocket
from tests.devices.test_emotibit import Heard, both_relays, simulated, wire
from tests.helpers import free_port, until

ANN, BOB, RESTARTED = (("127.0.0.1", port) for port in (50001, 50002, 50003))


@both_relays
@pytest.mark.parametrize(("rate_hz", "stall_s"), [(25, 10), (100, 30)])
def test_what_an_oscilloscope_releases_after_a_stall_is_a_backlog_and_nothing_is_lost(relay, rate_hz, stall_s):
    datagrams = wire(relay, simulated(rate_hz))
    ends_s = 20 + stall_s
    stalled = [(max(at_s, ends_s + (at_s - 20) / 200) if at_s > 20 else at_s, data) for at_s, data in datagrams]
    heard, steady = Heard(relay, stalled), Heard(relay, datagrams)
    assert (heard.gaps, heard.status.lost_samples, heard.status.duplicate_packets) == (0, 0, 0)
    assert heard.times_s == pytest.approx(steady.times_s, abs=0.03)
    assert heard.rmssd_ms == pytest.approx(steady.rmssd_ms, abs=0.5)
    assert all(reading.valid for reading in heard.readings)


def test_stamps_that_continue_but_stay_late_are_a_step_in_the_clock():
    heard = Heard(UdpRelay, [(at_s + 10 * (at_s > 20), data) for at_s, data in wire(UdpRelay, simulated())])
    assert (heard.gaps, heard.times_s[-1]) == (1, pytest.approx(72, abs=0.2))


async def relayed(relay, schedule):
    """The device, its pulse samples, and each second's warning and advice."""
    clock, items, said = ManualClock(), [], []
    device = relay(relay.settings_model(), clock)
    device._socket = socket = HandFedSocket(device._take_waiting)
    async with background(device.run(items.append)):
        began_s = clock.now()
        await clock.advance(0.001)
        for at_s, sender, data in sorted(schedule):
            await clock.advance(max(0, began_s + at_s - clock.now()))
            socket.arrive(data, sender, clock.now())
            if at_s >= len(said):
                said.append((device.status.warning, device.advice))
    pulse = [item for item in items if isinstance(item, Chunk) and item.signal == "ppg"]
    return join(pulse).samples[:, 0] if pulse else [], said


def oscilloscope(relay, sender, level, from_s, to_s):
    packets = [(at_s, packet) for at_s, packet in simulated(duration_s=to_s) if packet.tag == "PI" and at_s > from_s]
    return [
        (
            at_s,
            sender,
            relay.encode(packet._replace(payload=[str(level + at_s + n / 99) for n in range(packet.length)])),
        )
        for at_s, packet in packets
    ]


@both_relays
async def test_a_second_oscilloscope_on_the_port_is_ignored_even_while_the_first_is_silent(relay):
    schedule = oscilloscope(relay, ANN, 1000, 0, 6) + oscilloscope(relay, BOB, 2000, 2, 12)
    pulse, said = await relayed(relay, schedule)
    assert (len(pulse), pulse.max()) == (pytest.approx(150, abs=3), pytest.approx(1006, abs=0.2))
    assert said[1][0] is None
    assert f"{relay.output_name.lower()}OutputSettings.xml" in said[4][0]
    assert "tick it again" in said[11][1]


@both_relays
async def test_an_oscilloscope_that_is_started_again_is_taken_up(relay):
    pulse, said = await relayed(
        relay, oscilloscope(relay, ANN, 1000, 0, 4) + oscilloscope(relay, RESTARTED, 1000, 4, 12)
    )
    assert pulse.max() == pytest.approx(1012, abs=0.2)
    assert {warning for warning, _ in said} == {None}


async def test_an_emotibit_that_saves_power_says_to_choose_normal_power():
    lines = [(n / 5, ANN, f"{20_000 + 200 * n},{n},4,EM,1,100,RS,RE,PS,ML".encode()) for n in range(15)]
    _, said = await relayed(UdpRelay, lines + oscilloscope(UdpRelay, ANN, 1000, 3, 6))
    assert "Choose Normal" in said[2][0] == said[2][1]
    assert said[5][0] is None
    assert "normal power" in OscRelay(OscRelay.settings_model(), ManualClock()).advice


def markers(path):
    return [(round(item.time_s, 2), item.data["text"]) for item in open_file(path).events() if isinstance(item, Event)]


@pytest.mark.parametrize(("name", "texts"), [("clean", ["World", "Hello"] * 74), ("clipping", ["test_note"])])
def test_emotibits_notes_and_lsl_markers_are_kept_from_raw_and_parsed_files(emotibit_files, tmp_path, name, texts):
    raw = markers(emotibit_files[name])
    assert [text for _, text in raw] == texts
    packets = list(filter(None, map(packet_or_none, emotibit_files[name].read_text().splitlines())))
    header = "LocalTimestamp,EmotiBitTimestamp,PacketNumber,DataLength,TypeTag,ProtocolVersion,DataReliability"
    # DataParser keeps only a note's text, and makes columns of a marker's keys.
    layouts = {
        "PI": ("PI", lambda payload: payload),
        "UN": ("UN", lambda payload: payload[1:]),
        "LM": ("LR,LM,LC,LD,", lambda payload: [",".join(payload[1::2]) + ","]),
    }
    for tag, (names, values) in layouts.items():
        rows = [
            f"0,{packet.stamp_ms}.000,{packet.number},{packet.length},{tag},1,100,{value}\n"
            for packet in packets
            if packet.tag == tag
            for value in values(packet.payload)
        ]
        (tmp_path / f"a_{tag}.csv").write_text(f"{header},{names}\n{''.join(rows)}")
    parsed = markers(tmp_path)
    assert [text for _, text in parsed] == texts
    assert parsed[-1][0] == pytest.approx(raw[-1][0], abs=0.7)


async def test_a_daq_that_raises_the_rate_loses_nothing(caplog):
    with ni_driver(lambda times_s: times_s, lowest_hz=1612.9):
        async with supervised("nidaq", {"inputs": [{"signal": "ecg"}], "rate_hz": 1000}) as running:
            ecg = await running.gathered("ecg", 1.5)
    assert (ecg.rate_hz, running.status.lost_samples) == (1612.9, 0)
    assert ecg.samples[:, 0] == pytest.approx(np.arange(len(ecg)) / 1612.9)
    assert running.status.rates_hz["ecg"] == pytest.approx(1612.9, rel=0.01)
    assert "no rate of 1000 Hz" in caplog.text


class FakeBoard(brainflow.BoardShim):
    """BrainFlow's own descriptions of the boards. Each row holds its number. A Muse needs its preset."""

    def __init__(self, board_id, _):
        self.board_id, self.preset = board_id, None

    prepare_session = start_stream = release_session = __del__ = lambda *_: None

    def config_board(self, command):
        self.preset = command

    def get_board_data(self, preset):
        is_silent = self.preset != {38: "p50", 39: "p61"}.get(self.board_id)
        count = self.get_board_descr(self.board_id, preset)["num_rows"]
        return np.tile(np.arange(count)[:, np.newaxis], 0 if is_silent else 2).astype(float)


@pytest.mark.parametrize(("board_id", "first_rows"), [(3, {"eda": 2, "ppg": 4}), (38, {"ppg": 2}), (39, {"ppg": 2})])
async def test_brainflow_gives_galeas_microsiemens_and_switches_a_muses_infrared_pulse_on(board_id, first_rows):
    with mock.patch("brainflow.BoardShim", FakeBoard):
        async with supervised("brainflow", {"board_id": board_id, "signals": list(first_rows)}) as running:
            await until(lambda: running.status.heard_s > -np.inf)
            await asyncio.sleep(0.1)
    assert {signal: running.whole(signal).samples[0, 0] for signal in first_rows} == first_rows


async def test_a_subscription_that_the_broker_refuses_is_said():
    async def refuse(reader, writer):
        while packet := await reader.read(999):
            answers = {0x10: b"\x20\x02\0\0", 0x82: b"\x90\x03" + packet[2:4] + b"\x80"}
            writer.write(answers.get(packet[0], b""))
        writer.close()

    port = free_port(socket.SOCK_STREAM)
    async with await asyncio.start_server(refuse, "127.0.0.1", port):
        async with supervised("mqtt", {"port": port, "signals": [{"topic": "skin", "signal": "eda"}]}) as running:
            assert "refuses a subscription to skin" in await until(lambda: running.status.warning)
        await asyncio.sleep(0.05)


async def test_lsl_goes_by_arrival_when_the_clocks_cannot_be_compared_and_converts_a_resistance():
    name = uuid.uuid4().hex
    info = pylsl.StreamInfo(name, "GSR", 1, 50, "float32", name)
    info.set_channel_units("kOhms")
    outlet = pylsl.StreamOutlet(info)

    async def push():
        while True:
            outlet.push_chunk([[200.0]] * 5)
            await asyncio.sleep(0.1)

    with mock.patch.object(pylsl.StreamInlet, "time_correction", side_effect=pylsl.util.TimeoutError):
        async with supervised("lsl", {"stream": name, "signal": "eda"}) as running, background(push()):
            eda = await running.gathered("eda", 0.5)
    assert (set(eda.samples[:, 0]), running.status.problem) == ({5}, None)


def test_two_computers_that_send_the_same_source_id_are_two_people():
    found = [mock.Mock(**{"source_id.return_value": "same", "hostname.return_value": host}) for host in "ab"]
    for info in found:
        info.name.return_value = "Emg"
    device = plugins.prepare("device", "lsl", {"stream": "Emg", "signal": "emg"}).make(ManualClock())
    with (
        mock.patch("pylsl.resolve_streams", return_value=found),
        pytest.raises(InputError, match=r"Emg on b.*hostname"),
    ):
        device.acquire(mock.Mock(**{"is_set.return_value": False}))


def test_vrchats_ints_stay_in_the_range_that_it_syncs():
    convert = {name: convert for name, _, convert in PARAMETERS}
    assert [convert["Difficulty"](level) for level in (-3, 7, 400)] == [0, 7, 255]
