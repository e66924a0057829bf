using System;
using System.Collections.Generic;
using System.Linq;

namespace Affectloop
{
    public enum StroopScreen { Idle, Connecting, Instruction, Rest, Break, Fixation, Word, Interrupted, Judging, Passed, Accepted, Failed, Stopped }

    /// <summary>
    /// A whole Stroop calibration, with no engine in it. Call Tick every frame after Client.Poll, draw what Screen
    /// says, and call Answer for each of three inputs. The server measures the player, and gives the verdict.
    /// </summary>
    public sealed class StroopCalibration
    {
        const double RepeatEverySeconds = 0.3, LongestFrameSeconds = 1, SensorLostSeconds = 5;
        const double LastWindowSeconds = 4; // the server's last window comes a little after the last phase
        const double DeafSeconds = 0.7; // a late answer to the last word must not dismiss the next instruction
        const int Copies = 3; // a datagram can be lost, and a repeated phase is harmless

        readonly Client link;
        readonly StroopPhase[] phases;
        readonly Random random;
        List<StroopTrial> trials;
        int phaseNumber, trialNumber, answer, copiesLeft;
        double now, screenAt, phaseAt, wordAt, sentAt, sensorAt;
        float reactionMs;
        string mark;
        bool serverFollows;

        public StroopCalibration(Client link, StroopLength length = StroopLength.Published, Random random = null)
        {
            this.link = link;
            this.random = random ?? new Random();
            phases = StroopProtocol.Phases(length);
        }

        /// <summary>Whether a result that passed becomes the profile at once. Otherwise the operator accepts it.</summary>
        public bool AcceptsItself { get; set; } = true;
        public StroopScreen Screen { get; private set; }
        public StroopPhase Phase => phases[Math.Min(phaseNumber, phases.Length - 1)];

        /// <summary>What to draw while Screen is Word.</summary>
        public StroopTrial Trial { get; private set; }

        /// <summary>In practice, whether the answer just given was right. Otherwise null.</summary>
        public bool? Feedback { get; private set; }

        public bool IsRunning => Screen != StroopScreen.Idle && Screen < StroopScreen.Passed;
        public double SecondsLeft => phases.Skip(phaseNumber).Sum(phase => phase.Seconds) - (IsTimed ? now - phaseAt : 0);

        /// <summary>0 to 1, by time.</summary>
        public float Progress => (float)(1 - SecondsLeft / phases.Sum(phase => phase.Seconds));

        bool IsTimed => Screen >= StroopScreen.Rest && Screen <= StroopScreen.Word;
        CalibrationStatus Status => link.State.Calibration;

        public void Begin()
        {
            if (IsRunning) return;
            phaseNumber = 0;
            mark = null;
            Show(StroopScreen.Connecting);
        }

        /// <summary>Gives up. The server keeps the phases that were finished.</summary>
        public void Stop()
        {
            if (!IsRunning) return;
            if (mark != null) Mark("abort");
            Show(StroopScreen.Stopped);
        }

        /// <summary>One of the three inputs, 0 to 2. It answers a word, and goes on from an instruction.</summary>
        public void Answer(int colour, double nowSeconds)
        {
            if (colour < 0 || colour > 2) throw new ArgumentOutOfRangeException(nameof(colour));
            if (Screen == StroopScreen.Word)
            {
                answer = colour;
                reactionMs = Math.Max(1, (float)(1000 * (nowSeconds - wordAt)));
                Show(StroopScreen.Fixation);
                if (Phase.Name == "practice") Feedback = colour == Trial.Ink;
                return;
            }
            var waitsForPlayer = Screen == StroopScreen.Instruction || Screen == StroopScreen.Interrupted;
            if (!waitsForPlayer || nowSeconds - screenAt < DeafSeconds || !link.State.SensorConnected) return;
            now = nowSeconds;
            BeginPhase();
        }

        /// <param name="nowSeconds">Real time, which runs on while the game is paused.</param>
        public void Tick(double nowSeconds)
        {
            var frameSeconds = nowSeconds - now;
            now = nowSeconds;
            if (link.State.SensorConnected) sensorAt = now;
            if (link.IsDisposed || WasStoppedByOperator()) Stop();
            if (copiesLeft > 0 && now - sentAt >= RepeatEverySeconds) SendMark();
            if (Screen == StroopScreen.Connecting) Connect();
            else if (Screen == StroopScreen.Judging) Judge();
            else if (Screen == StroopScreen.Passed || Screen == StroopScreen.Failed) FollowOperator();
            else if (IsTimed && (frameSeconds > LongestFrameSeconds || now - sensorAt > SensorLostSeconds)) Interrupt();
            else if (IsTimed) KeepTime();
        }

        void Connect()
        {
            if (!link.State.SensorConnected || copiesLeft > 0) return;
            if (mark == "start" && Status == CalibrationStatus.Running) Enter(0);
            else Mark("start");
        }

        void Enter(int number)
        {
            phaseNumber = number;
            if (number == phases.Length)
            {
                Mark("end");
                Show(StroopScreen.Judging);
            }
            else if (Phase.Name == "break")
            {
                BeginPhase();
            }
            else
            {
                Mark("break"); // reading an instruction belongs to no phase
                Show(StroopScreen.Instruction);
            }
        }

        void BeginPhase()
        {
            Mark(Phase.Name);
            phaseAt = now;
            trials = StroopProtocol.Trials(Phase, random);
            trialNumber = 0;
            answer = -1;
            if (Phase.Trials > 0) Show(StroopScreen.Fixation);
            else Show(Phase.Name == "rest" ? StroopScreen.Rest : StroopScreen.Break);
        }

        // Every moment is counted from the beginning of the phase, so that late frames do not add up.
        void KeepTime()
        {
            if (Phase.Trials == 0)
            {
                if (now - phaseAt >= Phase.Seconds) Enter(phaseNumber + 1);
                return;
            }
            var inTrialSeconds = now - phaseAt - trialNumber * StroopProtocol.TrialSeconds;
            if (inTrialSeconds >= StroopProtocol.TrialSeconds)
            {
                FinishTrial();
            }
            else if (inTrialSeconds >= StroopProtocol.FixationSeconds && Screen == StroopScreen.Fixation && answer < 0)
            {
                Trial = trials[trialNumber];
                wordAt = now;
                Show(StroopScreen.Word);
            }
        }

        void FinishTrial()
        {
            var trial = trials[trialNumber];
            link.SendStroopTrial(trial.Word == trial.Ink, answer == trial.Ink, answer < 0 ? 0 : reactionMs);
            answer = -1;
            trialNumber++;
            if (trialNumber == trials.Count) Enter(phaseNumber + 1);
            else Show(StroopScreen.Fixation);
        }

        // A phase during which the headset or the sensor was off measured something else, so it is redone.
        void Interrupt()
        {
            if (Screen == StroopScreen.Break)
            {
                Enter(phaseNumber + 1);
                return;
            }
            Mark("abort");
            Show(StroopScreen.Interrupted);
        }

        bool WasStoppedByOperator()
        {
            if (!IsTimed && Screen != StroopScreen.Instruction) serverFollows = false;
            else if (Status == CalibrationStatus.Running) serverFollows = true;
            return serverFollows && Status != CalibrationStatus.Running && Status != CalibrationStatus.Unknown;
        }

        void Judge()
        {
            if (copiesLeft > 0 || now - screenAt < LastWindowSeconds || now - sentAt < 1 || Status == CalibrationStatus.Unknown) return;
            if (Status == CalibrationStatus.Running)
            {
                Mark("end");
            }
            else if (Status == CalibrationStatus.Passed && AcceptsItself && now - screenAt < 3 * LastWindowSeconds)
            {
                sentAt = now;
                link.AcceptCalibration();
            }
            else
            {
                Show(Status == CalibrationStatus.Passed ? StroopScreen.Passed : StroopScreen.Failed);
                FollowOperator();
            }
        }

        void FollowOperator()
        {
            if (Status == CalibrationStatus.Accepted) Show(StroopScreen.Accepted);
        }

        void Mark(string name)
        {
            mark = name;
            link.Calibrating = name != "end" && name != "abort";
            copiesLeft = Copies;
            SendMark();
        }

        void SendMark()
        {
            copiesLeft--;
            sentAt = now;
            link.SendCalibrationPhase(mark);
        }

        void Show(StroopScreen screen)
        {
            Screen = screen;
            screenAt = now;
            Feedback = null;
        }
    }
}
