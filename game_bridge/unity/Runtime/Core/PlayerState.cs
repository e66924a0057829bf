using System.Collections.Generic;

namespace Affectloop
{
    public enum Stress { Unknown, Calm, Stressed }
    public enum Affect { Unknown, CalmPositive, CalmNegative, EnergeticPositive, EnergeticNegative }
    public enum Boredom { Unknown, Engaged, Bored }
    public enum Phase { Unknown, Idle, Calibrating, Playing, Breathing }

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

        bool Flag(string key) => Number(key) != 0;

        T Named<T>(string key) where T : struct
        {
            T named;
            System.Enum.TryParse(Text(key).Replace("-", ""), true, out named);
            return named;
        }
    }
}
