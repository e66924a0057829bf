using System;
using System.Collections.Generic;

namespace Affectloop
{
    public enum StroopLength { Published, Short }

    /// <summary>A word and the colour of its letters, each as the number of a colour: 0, 1 or 2.</summary>
    public struct StroopTrial
    {
        public int Word, Ink;
    }

    /// <summary>A rest, a break, or a block of trials.</summary>
    public sealed class StroopPhase
    {
        public string Name;
        public int Congruent, Incongruent;
        public double WaitSeconds;

        public int Trials => Congruent + Incongruent;
        public double Seconds => WaitSeconds + Trials * StroopProtocol.TrialSeconds;
    }

    /// <summary>The server's protocols "stroop" and "stroop-short". A test keeps the two copies the same.</summary>
    public static class StroopProtocol
    {
        public const double TrialSeconds = 1.8, FixationSeconds = 0.3;

        public static StroopPhase[] Phases(StroopLength length)
        {
            if (length == StroopLength.Short)
            {
                return new[] { Wait("rest", 90), Block("practice", 5, 5), Block("mixed", 17, 17), Wait("break", 10), Block("incongruent", 0, 34) };
            }
            return new[]
            {
                Wait("rest", 300), Block("practice", 15, 15), Wait("break", 30), Block("congruent", 80, 0),
                Wait("break", 30), Block("mixed", 40, 40), Wait("break", 30), Block("incongruent", 0, 80),
            };
        }

        /// <summary>In random order, with every pairing as near equally often as the counts allow.</summary>
        public static List<StroopTrial> Trials(StroopPhase phase, Random random)
        {
            var trials = new List<StroopTrial>();
            for (var number = 0; number < phase.Trials; number++)
            {
                var trial = new StroopTrial { Word = number % 3, Ink = number % 3 };
                if (number >= phase.Congruent) trial.Word = (trial.Ink + 1 + number / 3 % 2) % 3;
                trials.Insert(random.Next(trials.Count + 1), trial);
            }
            return trials;
        }

        static StroopPhase Wait(string name, double seconds) => new StroopPhase { Name = name, WaitSeconds = seconds };

        static StroopPhase Block(string name, int congruent, int incongruent) =>
            new StroopPhase { Name = name, Congruent = congruent, Incongruent = incongruent };
    }
}
