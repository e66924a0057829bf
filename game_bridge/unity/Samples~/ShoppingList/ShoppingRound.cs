using System;
using System.Collections.Generic;
using System.Linq;

namespace Affectloop.Samples
{
    /// <summary>One round of the supermarket task of Reidy et al.: remember a list, then collect it.</summary>
    public sealed class ShoppingRound
    {
        public const int RightPoints = 5, WrongPoints = -4;

        readonly HashSet<string> wanted;

        public ShoppingRound(IEnumerable<string> products, int level, Random random)
        {
            Items = products.Distinct().OrderBy(_ => random.Next()).Take(Length(level)).ToList();
            if (Items.Count < Length(level)) throw new ArgumentException("Level " + level + " needs " + Length(level) + " different products.");
            wanted = new HashSet<string>(Items);
        }

        public IReadOnlyList<string> Items { get; }
        public int Points { get; private set; }
        public int Mistakes { get; private set; }
        public bool IsComplete => wanted.Count == 0;

        /// <summary>The paper's lists run from 2 to 12 products. Spreading them evenly over ten levels is ours.</summary>
        public static int Length(int level) => 2 + (int)Math.Round((Math.Max(1, Math.Min(10, level)) - 1) * 10 / 9.0);

        /// <summary>True if the product was still wanted. Taking one twice is a mistake.</summary>
        public bool Collect(string product)
        {
            var right = wanted.Remove(product);
            Points += right ? RightPoints : WrongPoints;
            Mistakes += right ? 0 : 1;
            return right;
        }
    }
}
