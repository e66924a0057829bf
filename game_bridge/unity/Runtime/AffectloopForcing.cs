using UnityEngine;

namespace Affectloop
{
    /// <summary>Sets the player's state from the inspector during play. The server's rules follow it.</summary>
    [AddComponentMenu("Affectloop/Force State")]
    public sealed class AffectloopForcing : MonoBehaviour
    {
        public AffectloopPlayer player;
        [Tooltip("Off by default, so that a component left in a scene cannot spoil a study's build.")]
        public bool alsoInBuilds;

        public Scenario scenario;
        public bool forceStress;
        [Range(0, 1)] public float stress = 0.5f;
        public bool forceValence;
        [Range(-1, 1)] public float valence;
        public bool forceArousal;
        [Range(-1, 1)] public float arousal;
        [Tooltip("Unknown leaves it to the sensor.")]
        public Boredom boredom;
        [Tooltip("The game hears what it would if the sensor fell off.")]
        public bool sensorDropOut;

        readonly ForcedState forced = new ForcedState();
        bool warned;

        void Start()
        {
            if (player == null) player = GetComponent<AffectloopPlayer>();
        }

        void Update()
        {
            if (player == null || !(Application.isEditor || alsoInBuilds)) return;
            forced.Scenario = scenario;
            forced.Stress = forceStress ? stress : (float?)null;
            forced.Valence = forceValence ? valence : (float?)null;
            forced.Arousal = forceArousal ? arousal : (float?)null;
            forced.Bored = boredom == Boredom.Unknown ? (bool?)null : boredom == Boredom.Bored;
            forced.DropOut = sensorDropOut;
            forced.Apply(player.Link, Time.realtimeSinceStartupAsDouble);
            if (forced.IsRefused && !warned) Debug.LogWarning("affectloop: the server ignores forcing. Start it with --allow-forcing.", this);
            warned = forced.IsRefused;
        }

        void OnDisable()
        {
            if (player != null) forced.Clear(player.Link);
        }
    }
}
