using UnityEngine;
using UnityEngine.Events;

namespace Affectloop.Samples
{
    /// <summary>Runs museum rounds for the server's flow rules. Call PointAt from the laser pointer, and draw the events.</summary>
    public sealed class MuseumTask : MonoBehaviour
    {
        public AffectloopPlayer player;
        [Tooltip("How many places each room has. Higher levels open more rooms.")]
        public int[] placesInRooms = { 6, 6, 6 };
        [Tooltip("Made-up ages. Replace them with those of your own exhibits.")]
        public Exhibit[] exhibits =
        {
            Made("hand axe", 300000), Made("bone flute", 35000), Made("clay tablet", 4500), Made("bronze helmet", 2600),
            Made("glass jug", 1900), Made("silver brooch", 1100), Made("chess piece", 850), Made("astrolabe", 600),
            Made("globe", 400), Made("pocket watch", 250), Made("telegraph key", 160), Made("radio", 90),
        };

        [Tooltip("How many rooms are open in this round.")]
        public UnityEvent<int> onRoomsOpened = new UnityEvent<int>();
        [Tooltip("Put this exhibit at this place, and mark it.")]
        public UnityEvent<string, int> onDisplay = new UnityEvent<string, int>();
        [Tooltip("Show this exhibit's age in years.")]
        public UnityEvent<string, int> onInspected = new UnityEvent<string, int>();
        [Tooltip("Remove the displays, take the player to the entrance, and highlight this many places.")]
        public UnityEvent<int> onRetrievalBegan = new UnityEvent<int>();
        [Tooltip("Ask where this exhibit stood.")]
        public UnityEvent<string> onAskPlace = new UnityEvent<string>();
        [Tooltip("Ask which of these is the oldest (true) or the youngest (false), and call Choose.")]
        public UnityEvent<string[], bool> onAskAge = new UnityEvent<string[], bool>();
        public UnityEvent<bool> onAnswered = new UnityEvent<bool>();
        public UnityEvent<int> onRoundEnded = new UnityEvent<int>();

        readonly System.Random random = new System.Random();
        MuseumRound round;

        public void BeginRound()
        {
            round = new MuseumRound(exhibits, placesInRooms, player.State.Difficulty, random);
            player.SetTrial(true);
            onRoomsOpened.Invoke(round.OpenRooms);
            foreach (var exhibit in round.Marked) onDisplay.Invoke(exhibit.name, round.PlaceOf(exhibit));
        }

        /// <summary>Inspects the display at that place or, during retrieval, puts the exhibit there.</summary>
        public void PointAt(int place)
        {
            if (round == null || round.Stage == MuseumStage.Bonus) return;
            if (round.Stage == MuseumStage.Retrieval)
            {
                onAnswered.Invoke(round.Place(place));
                AskNext();
                return;
            }
            var exhibit = round.Inspect(place);
            if (exhibit != null) onInspected.Invoke(exhibit.name, exhibit.ageYears);
            if (round.Stage != MuseumStage.Retrieval) return;
            onRetrievalBegan.Invoke(round.OpenPlaces);
            AskNext();
        }

        /// <summary>Answers the bonus question with 0, 1 or 2.</summary>
        public void Choose(int choice)
        {
            if (round == null || round.Stage != MuseumStage.Bonus) return;
            onAnswered.Invoke(round.Choose(choice));
            EndRound();
        }

        /// <summary>Also call this when the player gives up or time runs out. An unfinished retrieval is not perfect.</summary>
        public void EndRound()
        {
            if (round == null) return;
            var ended = round;
            round = null;
            player.SendRound(ended.Points, ended.Stage < MuseumStage.Bonus ? ended.Mistakes + 1 : ended.Mistakes);
            player.SetTrial(false);
            onRoundEnded.Invoke(ended.Points);
        }

        void AskNext()
        {
            if (round == null) return;
            if (round.Stage == MuseumStage.Retrieval) onAskPlace.Invoke(round.InHand.name);
            else if (round.Stage == MuseumStage.Over) EndRound();
            else onAskAge.Invoke(new[] { round.Choices[0].name, round.Choices[1].name, round.Choices[2].name }, round.AsksForOldest);
        }

        static Exhibit Made(string name, int ageYears) => new Exhibit { name = name, ageYears = ageYears };
    }
}
