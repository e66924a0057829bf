using System.Collections.Generic;
using System.Linq;

namespace Affectloop
{
    public enum Scenario { None, Calm, Building, Panic, Recovery }

    /// <summary>Keeps the server's forced state the same as a set of wishes, such as an inspector's fields.</summary>
    public sealed class ForcedState
    {
        const double AnswerWithinSeconds = 3;

        Dictionary<string, object> sent = new Dictionary<string, object>();
        double sentAt;
        bool confirmed;

        /// <summary>Null leaves that part of the state to the sensor, or to the scenario.</summary>
        public float? Stress, Valence, Arousal;
        public bool? Bored;
        public bool DropOut;
        public Scenario Scenario;

        /// <summary>Whether the server has ignored the wishes, as it does without allow_forcing.</summary>
        public bool IsRefused { get; private set; }

        /// <summary>Call every frame. It sends only what changed, and everything again to a server that was away.</summary>
        public void Apply(Client link, double nowSeconds)
        {
            if (!link.State.Online)
            {
                confirmed = false;
                sentAt = double.NegativeInfinity;
                return;
            }
            var wishes = Wishes();
            var startsAgain = double.IsNegativeInfinity(sentAt) || sent.Keys.Any(key => !wishes.ContainsKey(key));
            if (startsAgain) Clear(link);
            if (sent.Count == 0) sentAt = nowSeconds;
            // A scenario goes first, since starting one replaces the values that were set before it.
            var changes = wishes.Except(sent).OrderBy(wish => wish.Key != "scenario");
            foreach (var wish in changes) link.Force(wish.Key, wish.Value);
            sent = wishes;
            confirmed |= link.State.Forced;
            IsRefused = wishes.Count > 0 && !confirmed && nowSeconds - sentAt > AnswerWithinSeconds;
        }

        /// <summary>Gives the state back to the sensor, if this object had taken it.</summary>
        public void Clear(Client link)
        {
            if (sent.Count > 0) link.ClearForcing();
            sent.Clear();
        }

        Dictionary<string, object> Wishes()
        {
            var wishes = new Dictionary<string, object>();
            if (Scenario != Scenario.None) wishes["scenario"] = Scenario.ToString().ToLowerInvariant();
            if (Stress.HasValue) wishes["stress"] = Stress.Value;
            if (Valence.HasValue) wishes["valence"] = Valence.Value;
            if (Arousal.HasValue) wishes["arousal"] = Arousal.Value;
            if (Bored.HasValue) wishes["bored"] = Bored.Value ? 1 : 0;
            if (DropOut) wishes["dropout"] = 1;
            return wishes;
        }
    }
}
