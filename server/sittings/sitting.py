"""One person's sitting: all that belongs to them, from the samples coming in to the facts going out."""

import itertools
import secrets
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from affectloop.clock import Clock
from affectloop.events import (
    BEAT,
    CALIBRATION_ACCEPT,
    CALIBRATION_PHASE,
    CALIBRATION_VERDICT,
    DECISION,
    FORCE_CLEAR,
    GAME_TRIAL,
    NOTE,
    PROFILE,
    PROTOCOL_PHASE,
    QUICK_BEAT,
    STATE,
    TRIAL,
    DataT,
    Kind,
    policy_of,
)
from affectloop.game_bridge.difficulty import Difficulty
from affectloop.game_bridge.forcing import Forcing, is_forcing
from affectloop.game_bridge.rules import input_warning
from affectloop.game_bridge.study_state import StudyState
from affectloop.messages import Chunk, Event, Reading
from affectloop.payloads import Nothing, Verdict
from affectloop.pipelines.profile import Profile
from affectloop.server.breathing.pacer import with_the_pacers
from affectloop.server.breathing.training import BreathTraining
from affectloop.server.config import Config, PlayerConfig, require_participant
from affectloop.server.live.guarded_pipeline import GuardedPipeline, sharing_beats
from affectloop.server.protocols.runner import ProtocolRunner
from affectloop.server.sittings.activity import Activity
from affectloop.server.sittings.broadcast import Broadcast
from affectloop.server.sittings.calibration import Calibration
from affectloop.server.sittings.facts import addresses_of, can_play_by
from affectloop.server.sittings.for_recording import StatusReport, setup_of
from affectloop.server.sittings.history import History
from affectloop.server.sittings.measuring import Measuring
from affectloop.server.sittings.models import Models
from affectloop.server.sittings.profiles import Profiles, save_profile, stored_profile
from affectloop.server.sittings.reactions import Reactions
from affectloop.server.sittings.saved import SavedSitting
from affectloop.server.sittings.sensors import Sensors
from affectloop.server.sittings.signal_watch import SignalWatch
from affectloop.server.storage.disk import Disk
from affectloop.server.storage.pictures import Pictures, note_for
from affectloop.server.storage.recording import Recording
from affectloop.state import Fact, Facts

Listener = Callable[[Chunk | Reading | Event], None]


class Surroundings(NamedTuple):
    """All that a seat lends to a sitting."""

    config: PlayerConfig
    server_config: Config
    clock: Clock
    disk: Disk | None
    sensors: Sensors
    broadcast: Broadcast
    hear: Listener  # is told all that is recorded


_SENSOR_CHECK_S = 300.0

_numbers = itertools.count(time.time_ns() // 1_000_000)  # so that none comes again after a restart


class Sitting:
    """Records and processes one person's signals and events, for as long as they are seated.

    Making one touches nothing else, so it either is whole or raises InputError, and it may be made in a thread. The
    seat then calls `begin`.
    """

    def __init__(
        self,
        surroundings: Surroundings,
        participant: str | None,
        *,
        named: bool = True,
        by_operator: bool = False,
        saved: SavedSitting | None = None,
        continues: str | None = None,
    ) -> None:
        """With no `participant` it stands for an empty seat: it shows the signal, and records nothing.

        `named` is false for a default name that nobody chose. With `saved`, it goes on after a restart. `continues`
        is the identity of an earlier sitting of which this is a further part.
        """
        config, server_config, clock, disk, sensors, broadcast, hear = surroundings
        self._clock = clock
        self._sensors = sensors
        self._broadcast = broadcast
        self._hear = hear
        self._allows_forcing = server_config.game.allow_forcing
        self._activity = Activity()
        self._takes_backlog = False
        self.participant = participant
        self.named = named and participant is not None
        self.resumed = saved is not None
        self.id = saved.sitting_id if saved else continues or secrets.token_hex(8)  # shared by all its parts
        self.number = next(_numbers)  # of this part alone
        self.ended = False
        self.on_end: set[Callable[[], None]] = set()
        self.listeners: set[Listener] = set()  # hear all that is recorded
        self.link_key = saved.link_key if saved else secrets.token_hex(12)
        self.study = StudyState(saved.study, saved.blind) if saved else StudyState()
        self.forcing = Forcing()

        overruled = saved is not None and saved.overruled
        find_profile = partial(stored_profile, participant, config, server_config.profiles_dir)
        profile = find_profile(overruled)
        self.models = Models(participant, config, server_config, sensors.simulated, self.emit)
        pipelines = self.models.build_pipelines(
            profile, by_operator, saved.models if saved else {}, self._take_reading if disk else None
        )
        self.pipelines = sharing_beats(pipelines)
        self._measuring = Measuring(self.pipelines, sensors, clock.now())
        stress = next((guarded for guarded in self.pipelines if guarded.name == "stress"), None)
        self._reactions = Reactions(stress)
        self._count_from_now()
        self.difficulty = Difficulty(config.rules, config.start, self.began_s, config.tries_rules)
        self.calibration = Calibration(participant, stress)
        save = partial(save_profile, server_config)
        self.profiles = Profiles(profile, overruled, find_profile, self.calibration, save, disk, self.emit)
        self.protocol = ProtocolRunner(clock, self.emit, self.calibration)
        self.breathing = BreathTraining(
            participant, config.pacer, server_config.profiles_dir, save, clock, disk, self.emit
        )
        self.history = History(self.pipelines)
        if saved:
            saved.restore_into(self.calibration, self.protocol, self.began_s, server_config.data_dir)
            self.breathing.search.restore(saved.rates_tried)

        self.recording: Recording | None = None
        self.pictures: Pictures | None = None
        if participant is not None and disk and server_config.record:  # last, so that a failure leaves no file
            file = disk.create(server_config.recordings_dir, f"{config.name}_{participant}", ".xdf")
            setup = setup_of(config, participant, self.id, sensors.simulated, self.pipelines)
            self.recording = Recording(file, setup, clock.now())
            note = note_for(participant, file.path.name)
            self.pictures = Pictures(note, server_config.data_dir, clock, disk, self.take)

    def begin(self, takes_backlog: bool) -> None:
        """Start it. `takes_backlog` lets in samples from before now, which is safe only if nobody sat here before."""
        self._count_from_now()  # making it may have taken a while
        self._takes_backlog = takes_backlog
        if self.recording:
            self.calibration.recorded_in(self.recording.file.path.name)
            self.breathing.source = self.recording.file.path.name
        self._record_facts(self._broadcast.facts_without_counters())
        self.profiles.use(self.profile, self.profiles.overruled)
        self._decided(self.difficulty.restart(self._clock.now()))
        self.breathing.pacer.follow_requests()

    def take_over_from(self, earlier: "Sitting") -> None:
        """Stand where the same person's calibration and protocol stood under another name. Call it before `begin`."""
        now_s = self._clock.now()
        if calibration := earlier.calibration.saved(now_s):
            self.calibration.restore(calibration, now_s)
        protocol = earlier.protocol.saved()
        if protocol and earlier.protocol.schedule and not earlier.study.running:  # a plan's steps stay with the plan
            self.protocol.restore(earlier.protocol.schedule, protocol)
            self.breathing.search.restore(earlier.breathing.search.curve)

    def end(self) -> None:
        """Stop all that it has running. From now on it takes nothing, and its link is dead."""
        self.protocol.abort()
        self.breathing.pacer.close()
        if self.forcing.active:
            self.emit(FORCE_CLEAR, Nothing())
        self.ended = True
        self.models.close()
        if self.pictures:
            self.pictures.close()
        for guarded in self.pipelines:
            guarded.close()
        for callback in list(self.on_end):
            callback()

    def _count_from_now(self) -> None:
        self.began_s = self._clock.now()
        self._measuring.watch_from(self.began_s)
        self._status = StatusReport(self._sensors)

    # What comes in

    def take(self, item: Chunk | Event) -> None:
        """Record and process what a device, a game or the operator brings."""
        if self.ended:
            return
        if isinstance(item, Chunk):
            self._take_chunk(item)
            return
        if is_forcing(item) and not self._allows_forcing:
            return
        if TRIAL.matches(item) and self.protocol.marks_trials:
            item = GAME_TRIAL.at(item.time_s, item.data)  # it would cut into the trial that is to be rated
        if CALIBRATION_PHASE.matches(item) and self.study.running and self.protocol.running:
            text = f"The game's calibration phase '{item.data['name']}' was ignored during a step of the plan."
            item = NOTE.at(item.time_s, {"text": text})
        self._take_event(item)
        self.protocol.hear_game(item)

    def emit(self, kind: Kind[DataT], data: DataT) -> None:
        """Record and process an event of the server's own, which happens now."""
        if self.ended:
            return
        event = Event(str(kind), self._clock.now(), data)
        self._take_event(event)
        self.breathing.search.observe(event)

    def renew(self) -> bool:
        """Send the facts that move too quickly for `tick`. Returns whether there are any."""
        measured = self._measuring.facts.move_on(self._clock.now())
        if measured and self.forcing.active:
            self._publish_facts()
        elif measured:
            changed = self._broadcast.publish(measured, self.study)
            if changed.keys() != {"breath/fullness"}:  # the recorded samples give its course again
                self._record_facts(changed)
        paced = self.breathing.pacer.move_on()
        if paced:
            self._publish(paced)
        return bool(measured or paced)

    def tick(self) -> None:
        """Notice what time alone changes: a silent sensor, an old reading, the end of a period."""
        now_s = self._clock.now()
        connected = self._measuring.tick(now_s, self.recording)
        if self.signal.lost:
            self.protocol.signal_lost()
        if self.calibration.reach_verdict(now_s):
            self.emit(CALIBRATION_VERDICT, Verdict(status=self.calibration.status))
        self.breathing.pacer.compare(self._measuring.facts.now)
        self._answer_events(now_s, connected)
        self.difficulty.glide(now_s)
        facts = self._facts(connected)
        facts.update(self.difficulty.facts)
        self._publish(facts)
        if self._adapts:
            self._decided(self.difficulty.on_tick(now_s, self._broadcast.state.facts))
        if status := self._status.take_due(now_s, self.skipped_windows):
            self._record(status)

    def _answer_events(self, now_s: float, connected: bool) -> None:
        for answer in self._reactions.take_due(now_s, has_signal=connected and not self.forcing.dropout):
            self._record(answer)
            self._reactions.stand(answer)
            self._publish_facts()
            self._broadcast.count(answer, now_s, self.study)
            if self._adapts and self._reactions.facts["reaction/valid"]:
                self._decided(self.difficulty.on_reading("stress", now_s, self._broadcast.state.facts))

    def _take_chunk(self, chunk: Chunk) -> None:
        if not self._takes_backlog and chunk.times_s.item(0) <= self.began_s:
            # A device held these back, and they are the last person's.
            first_own = int(chunk.times_s.searchsorted(self.began_s, "right"))
            if first_own == len(chunk):
                return
            chunk = chunk[first_own:]
        now_s = self._clock.now()
        self._record(chunk)
        for source, result in self._measuring.push(chunk, now_s, self._publish_facts):
            if isinstance(result, Reading):
                self._take_reading(source, result)
            else:
                self._take_finding(result, now_s)

    def _take_finding(self, event: Event, now_s: float) -> None:
        """Take something that a pipeline noticed, such as a beat."""
        if event.kind != QUICK_BEAT:
            self._record(event)
        if BEAT.matches(event):
            self.breathing.search.note_beat(event.time_s, event.data["verdict"])
        if self._measuring.counts_for_games(event) and not self.forcing.dropout:
            self._broadcast.count(event, now_s, self.study)

    def _take_reading(self, source: GuardedPipeline, reading: Reading) -> None:
        self._record(reading)
        now_s = self._clock.now()
        is_current = self._measuring.stand(source, reading, now_s)
        if not is_current:
            return
        self._publish_facts()
        if self._adapts:
            self._decided(self.difficulty.on_reading(source.pipeline.state_group, now_s, self._broadcast.state.facts))

    def _take_event(self, event: Event) -> None:
        self._record(event)
        self._note_activity(event)
        if PROFILE.matches(event):
            self.profiles.adopt(event.data, self.pipelines)
        elif CALIBRATION_ACCEPT.matches(event):
            self.profiles.accept_for_game()
        elif CALIBRATION_PHASE.matches(event) and not self.calibration.running and not self.study.running:
            self._decided(self.difficulty.restart(event.time_s))
        self._measuring.observe(event)
        self._reactions.observe(event)
        self.study.observe(event)
        self.forcing.observe(event)
        self._announce(event)
        if self._adapts or policy_of(event).steers_rules:
            self._decided(self.difficulty.on_event(event, self._broadcast.state.facts))
        self.breathing.pacer.observe(event)
        self._publish(self.all_facts())

    def _note_activity(self, event: Event) -> None:
        self._activity.observe(event)
        if not policy_of(event).routine:
            self.signal.note_activity()
        if event.kind in (CALIBRATION_PHASE, PROTOCOL_PHASE) and self.participant is not None:
            self.named = True  # whoever runs a protocol under a name has chosen it

    # What others may ask

    def require_participant(self) -> str:
        """Give the participant's name. Raises InputError for an empty seat."""
        return require_participant(self.participant)

    @property
    def profile(self) -> Profile | None:
        """The profile that the pipelines use now."""
        return self.profiles.in_use

    @property
    def signal(self) -> SignalWatch:
        """Whether the sensor is being worn."""
        return self._measuring.signal

    @property
    def ratings(self) -> int:
        """How many ratings the participant has given, from which a model could be trained."""
        return self._activity.ratings

    @property
    def is_sensor_check(self) -> bool:
        """Whether it is short, and nothing has happened in it but signals."""
        return not self._activity.was_active and self._clock.now() - self.began_s <= _SENSOR_CHECK_S

    @property
    def skipped_windows(self) -> dict[str, int]:
        """How many windows each heavy pipeline has skipped, for those that skipped any."""
        return self._measuring.skipped_windows

    @property
    def rules_warning(self) -> str | None:
        """What the rules in force ask about in vain, unless that would tell a blind operator which they are."""
        if self.study.blind:
            return None
        return input_warning(self.difficulty.table, with_the_pacers(addresses_of(self.pipelines)))

    def why_unknown(self, guarded: GuardedPipeline) -> str | None:
        """Say what keeps that pipeline from giving a state, and what to do about it."""
        if reason := self._sensors.why_unusable(guarded):
            return reason
        if self.calibration.running or self.participant is None:
            return None
        return guarded.pipeline.lacks(guarded.reading)

    def facts(self) -> dict[str, Fact]:
        """Give what games hear, but for the difficulty."""
        return self._facts(self._sensors.connected)

    def all_facts(self) -> dict[str, Fact]:
        """Give all that games hear."""
        return {**self.facts(), **self.difficulty.facts}

    def _facts(self, connected: bool) -> dict[str, Fact]:
        facts: dict[str, Fact] = {
            "connected": int(connected),
            "phase": self._phase(),
            "calibration/status": self.calibration.status,
            "protocol/phase": self._activity.protocol_phase,
            "calibration/verdict": self.calibration.verdict or "pending",
            **self.study.facts,
            **self._measuring.facts.now(),
            **self.breathing.pacer.facts(),
        }
        return self.forcing.over(facts, self._clock.now()) | self._reactions.facts

    @property
    def _adapts(self) -> bool:
        """Whether the rules may change the difficulty now."""
        return self.participant is not None and not self.calibration.running and not self.study.paused

    def _phase(self) -> str:
        if self.participant is None:
            return "idle"
        if self.calibration.running:
            return "calibrating"
        if self.study.paused:
            return "idle"
        if self._activity.is_breathing:
            return "breathing"
        return "playing" if self.forcing.active or can_play_by(self.pipelines) else "idle"

    # What goes out

    def _decided(self, decision: Event | None) -> None:
        if decision:
            self._publish(self.difficulty.facts)
            self._record(decision)
            self._announce(decision)

    def _announce(self, event: Event) -> None:
        self._sensors.observe(event)
        self._broadcast.announce(event, self.study)

    def _publish_facts(self) -> None:
        self._publish(self.facts())

    def _publish(self, facts: Facts) -> None:
        changed = self._broadcast.publish(facts, self.study)
        self._record_facts(changed)

    def _record_facts(self, facts: Facts) -> None:
        if self.recording and facts:
            self.recording.write(STATE.at(self._clock.now(), dict(facts)))

    def _record(self, item: Chunk | Reading | Event) -> None:
        if self.recording:
            self.recording.write(item)
        if not isinstance(item, Chunk):
            self.calibration.note(item)
        is_hidden_from_the_console = self.study.blind and isinstance(item, Event) and DECISION.matches(item)
        if not is_hidden_from_the_console:
            self.history.keep(item)
        self._hear(item)
        for listener in tuple(self.listeners):  # a copy, since one may leave as it hears
            listener(item)
