using System.Collections;
using UnityEngine;
using UnityEngine.Events;

namespace Affectloop.Samples
{
    /// <summary>Runs rounds for the server's flow rules. Show onShow's text, and call Collect from the basket.</summary>
    public sealed class ShoppingTask : MonoBehaviour
    {
        public AffectloopPlayer player;
        public string[] products =
        {
            "apples", "bread", "butter", "carrots", "cheese", "coffee", "eggs", "flour",
            "honey", "lemons", "milk", "onions", "pasta", "rice", "soap", "tea",
        };
        [Tooltip("Each product's name for 1 s, and an empty text for 0.5 s in between.")]
        public UnityEvent<string> onShow = new UnityEvent<string>();
        public UnityEvent<int> onRoundEnded = new UnityEvent<int>();

        readonly System.Random random = new System.Random();
        ShoppingRound round;

        public void BeginRound()
        {
            StopAllCoroutines();
            round = null;
            StartCoroutine(Show(new ShoppingRound(products, player.State.Difficulty, random)));
        }

        public void Collect(string product)
        {
            if (round == null) return;
            round.Collect(product);
            if (round.IsComplete) EndRound();
        }

        /// <summary>Also call this when the player gives up or time runs out. An unfinished list is not perfect.</summary>
        public void EndRound()
        {
            if (round == null) return;
            var ended = round;
            round = null;
            player.SendRound(ended.Points, ended.Mistakes + (ended.IsComplete ? 0 : 1));
            player.SetTrial(false);
            onRoundEnded.Invoke(ended.Points);
        }

        IEnumerator Show(ShoppingRound next)
        {
            player.SetTrial(true);
            foreach (var item in next.Items)
            {
                onShow.Invoke(item);
                yield return new WaitForSeconds(1);
                onShow.Invoke("");
                yield return new WaitForSeconds(0.5f);
            }
            round = next;
        }
    }
}
