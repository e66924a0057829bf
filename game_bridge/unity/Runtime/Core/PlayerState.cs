using System;
using System.Collections.Generic;

namespace Affectloop
{
    public enum Stress { Unknown, Calm, Stressed }
    public enum Affect { Unknown, CalmPositive, CalmNegative, EnergeticPositive, EnergeticNegative }
    public enum Boredom { Unknown, Engaged, Bored }
    public enum Phase { Unknown, Idle, Calibrating, Playing, Breathing }
    public enum StressBasis { None, Rmssd, Fused, Auto, Forced }
    public enum CalibrationStatus { Unknown, None, Running, Incomplete, Passed, Failed, Accepted }

    /// <summary>What the server last said of a player. Whatever is not known reads as Unknown, or as neutral.</summary>
    public sealed class PlayerState
    {
        readonly Dictionary<string, object> facts = new Dictionary<string, object>();

        /// <summary>Whether the server has been heard within the time-out.</summary>
        public bool Online => facts.Count > 0;
        public bool SensorConnected => Flag("connected");
        public float Quality => Number("quality");

        /// <summary>Beats a minute, or 0.</summary>
        public float HeartRateBpm => Number("heart/rate");
        public float RmssdMs => Number("stress/rmssd");

        public Stress Stress => !Flag("stress/valid") ? Stress.Unknown : Flag("stress/stressed") ? Stress.Stressed : Stress.Calm;

        /// <summary>0 to 1, with 0.5 at the threshold and while unknown.</summary>
        public float StressLevel => Number("stress/level", 0.5f);

        /// <summary>What the stress state rests on. Auto needs no calibration, and Forced was set by hand.</summary>
        public StressBasis StressBasis => Named<StressBasis>("stress/basis");

        /// <summary>Whether any part of the state was set by hand.</summary>
        public bool Forced => Flag("forced");
        public CalibrationStatus Calibration => Named<CalibrationStatus>("calibration/status");

        /// <summary>The running condition of a study plan, or "none".</summary>
        public string StudyCondition => facts.ContainsKey("study/condition") ? Text("study/condition") : "none";

        /// <summary>Whether a study plan wants the game to wait, as during a questionnaire.</summary>
        public bool StudyPaused => Flag("study/paused");

        public Affect Affect => Flag("affect/valid") ? Named<Affect>("affect/quadrant") : Affect.Unknown;

        /// <summary>-1 to 1; 0 while unknown.</summary>
        public float Valence => Number("affect/valence");
        public float Arousal => Number("affect/arousal");
        public bool ValenceKnown => Flag("affect/valence_valid");
        public bool ArousalKnown => Flag("affect/arousal_valid");

        public Boredom Boredom => !Flag("boredom/valid") ? Boredom.Unknown : Flag("boredom/bored") ? Boredom.Bored : Boredom.Engaged;
        public Phase Phase => Named<Phase>("phase");

        /// <summary>1 to 10. It outlasts a time-out, so that a lost server does not jolt the game.</summary>
        public int Difficulty { get; internal set; } = 5;
        public string DifficultyReason => Text("difficulty/reason");

        /// <summary>0 to 1: the level as it glides from one step to the next.</summary>
        public float SmoothDifficulty => Number("difficulty/smooth", (Difficulty - 1) / 9f);

        /// <summary>The whole state in a few lines, for a debug display.</summary>
        public string Describe()
        {
            if (!Online) return "affectloop: no server\nDifficulty " + Difficulty;
            var lines = new List<string>();
            if (Forced) lines.Add("FORCED: not the player's state");
            lines.Add(SensorConnected ? $"Sensor: quality {Quality:P0}, {HeartRateBpm:F0} bpm" : "Sensor: disconnected");
            lines.Add($"Phase: {Phase}, calibration: {Calibration}");
            lines.Add(Stress == Stress.Unknown ? "Stress: Unknown" : $"Stress: {Stress} {StressLevel:F2} ({StressBasis})");
            lines.Add("Valence: " + (ValenceKnown ? Valence.ToString("F2") : "Unknown"));
            lines.Add("Arousal: " + (ArousalKnown ? Arousal.ToString("F2") : "Unknown"));
            lines.Add($"Boredom: {Boredom}");
            lines.Add($"Difficulty {Difficulty} ({SmoothDifficulty:F2}): {DifficultyReason}");
            if (StudyCondition != "none") lines.Add("Condition: " + StudyCondition);
            return string.Join("\n", lines);
        }

        /// <summary>Any numeric fact, by its address after the player's name.</summary>
        public float Number(string key, float unknown = 0)
        {
            object value;
            facts.TryGetValue(key, out value);
            return value is float ? (float)value : value is int ? (int)value : unknown;
        }

        /// <summary>Any text fact, or an empty string.</summary>
        public string Text(string key)
        {
            object value;
            facts.TryGetValue(key, out value);
            return value as string ?? "";
        }

        internal void Set(string key, object value)
        {
            if (facts.Count < 256 || facts.ContainsKey(key)) facts[key] = value;
            if (key == "difficulty/level" && value is int) Difficulty = (int)value;
        }

        internal void Forget() => facts.Clear();

        // What was counted during a pause must not fire as if it had just happened.
        internal void ForgetCounters()
        {
            facts.Remove("heart/beat");
            facts.Remove("skin/response");
        }

        bool Flag(string key) => Number(key) != 0;

        T Named<T>(string key) where T : struct
        {
            T named;
            Enum.TryParse(Text(key).Replace("-", ""), true, out named);
            return named;
        }
    }
}
