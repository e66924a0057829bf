using System;
using System.Collections.Generic;
using System.Linq;

namespace Affectloop.Samples
{
    public enum MuseumStage { Encoding, Retrieval, Bonus, Over }

    /// <summary>A display in the museum. Its age never changes, so players can learn it over several sittings.</summary>
    [Serializable]
    public sealed class Exhibit
    {
        public string name;
        public int ageYears;
    }

    /// <summary>
    /// One round of the museum task of Reidy et al.: find the marked displays, put some of them back where they stood,
    /// and say which of three is the oldest or youngest. The paper gives no counts or points, so those are ours.
    /// </summary>
    public sealed class MuseumRound
    {
        public const int RightPoints = 5, WrongPoints = -4;

        readonly Dictionary<Exhibit, int> places = new Dictionary<Exhibit, int>();
        readonly HashSet<Exhibit> unseen;
        readonly Queue<Exhibit> toPlace;

        /// <param name="placesInRooms">How many places each room has. Places are numbered through the rooms, from 0.</param>
        public MuseumRound(IEnumerable<Exhibit> exhibits, IReadOnlyList<int> placesInRooms, int level, Random random)
        {
            level = Math.Max(1, Math.Min(10, level));
            var count = Displays(level);
            Marked = exhibits.OrderBy(_ => random.Next()).Take(count).ToList();
            if (Marked.Count < count || placesInRooms.Sum() <= count)
            {
                throw new ArgumentException($"Level {level} needs {count} exhibits and {count + 1} places.");
            }
            OpenRooms = (int)Math.Ceiling(placesInRooms.Count * level / 10.0);
            while (placesInRooms.Take(OpenRooms).Sum() <= count) OpenRooms++;
            OpenPlaces = placesInRooms.Take(OpenRooms).Sum();
            var chosen = Enumerable.Range(0, OpenPlaces).OrderBy(_ => random.Next()).ToList();
            for (var number = 0; number < count; number++) places[Marked[number]] = chosen[number];
            unseen = new HashSet<Exhibit>(Marked);
            toPlace = new Queue<Exhibit>(Marked.OrderBy(_ => random.Next()).Take((2 * count + 2) / 3));
            Choices = Marked.OrderBy(_ => random.Next()).Take(3).ToList();
            AsksForOldest = random.Next(2) == 0;
        }

        public MuseumStage Stage { get; private set; }
        public IReadOnlyList<Exhibit> Marked { get; }
        public int OpenRooms { get; }
        public int OpenPlaces { get; }

        /// <summary>During retrieval, the exhibit whose place is asked for.</summary>
        public Exhibit InHand => Stage == MuseumStage.Retrieval ? toPlace.Peek() : null;

        /// <summary>The three exhibits of the bonus question. A round with fewer has no bonus.</summary>
        public IReadOnlyList<Exhibit> Choices { get; }
        public bool AsksForOldest { get; }
        public int Points { get; private set; }
        public int Mistakes { get; private set; }

        /// <summary>One display at level 1, and ten at level 10.</summary>
        public static int Displays(int level) => Math.Max(1, Math.Min(10, level));

        public int PlaceOf(Exhibit exhibit) => places[exhibit];

        /// <summary>The player points at a place. Returns the marked exhibit there, whose age is then shown, or null.</summary>
        public Exhibit Inspect(int place)
        {
            if (Stage != MuseumStage.Encoding) return null;
            var exhibit = Marked.FirstOrDefault(own => places[own] == place);
            unseen.Remove(exhibit);
            if (unseen.Count == 0) Stage = MuseumStage.Retrieval;
            return exhibit;
        }

        /// <summary>The player puts InHand there. True if that is where it stood.</summary>
        public bool Place(int place)
        {
            if (Stage != MuseumStage.Retrieval) return false;
            var right = places[toPlace.Dequeue()] == place;
            Points += right ? RightPoints : WrongPoints;
            if (!right) Mistakes++;
            if (toPlace.Count == 0) Stage = Choices.Count == 3 ? MuseumStage.Bonus : MuseumStage.Over;
            return right;
        }

        /// <summary>The player picks one of Choices. A wrong answer to the bonus costs nothing.</summary>
        public bool Choose(int choice)
        {
            if (Stage != MuseumStage.Bonus) return false;
            var ages = Choices.Select(exhibit => exhibit.ageYears).ToList();
            var right = ages[choice] == (AsksForOldest ? ages.Max() : ages.Min());
            if (right) Points += RightPoints;
            Stage = MuseumStage.Over;
            return right;
        }
    }
}
