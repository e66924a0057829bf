using UnityEngine;

namespace Affectloop.Samples
{
    /// <summary>Spawns a prefab around itself, more often as difficulty rises.</summary>
    public sealed class DifficultySpawner : MonoBehaviour
    {
        public AffectloopPlayer player;
        public GameObject prefab;
        public float secondsAtEasiest = 3, secondsAtHardest = 0.3f, radius = 4, lifetimeSeconds = 8;

        float progress;

        void Update()
        {
            if (player.State.Phase == Phase.Breathing || player.State.Phase == Phase.Calibrating) return;
            progress += Time.deltaTime / Mathf.Lerp(secondsAtEasiest, secondsAtHardest, (player.State.Difficulty - 1) / 9f);
            if (progress < 1) return;
            progress = 0;
            Destroy(Instantiate(prefab, transform.position + Random.insideUnitSphere * radius, Quaternion.identity), lifetimeSeconds);
        }
    }
}
