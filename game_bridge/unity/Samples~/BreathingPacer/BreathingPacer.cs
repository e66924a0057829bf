using UnityEngine;
using UnityEngine.Events;

namespace Affectloop.Samples
{
    /// <summary>Grows and shrinks its object at six breaths a minute. Call Begin from a button.</summary>
    public sealed class BreathingPacer : MonoBehaviour
    {
        public AffectloopPlayer player;
        public float inhaleSeconds = 4, exhaleSeconds = 6;
        public int breaths = 3;
        [Tooltip("After each whole breath: the place to restore health.")]
        public UnityEvent onBreath = new UnityEvent();

        int remaining;
        float intoBreath;

        public void Begin()
        {
            remaining = breaths;
            intoBreath = 0;
            player.SetBreathing(true);
        }

        public void Stop()
        {
            if (remaining > 0) player.SetBreathing(false);
            remaining = 0;
        }

        void OnDisable() => Stop();

        void Update()
        {
            if (remaining == 0) return;
            intoBreath += Time.unscaledDeltaTime; // the game may be paused meanwhile
            var fullness = intoBreath < inhaleSeconds ? intoBreath / inhaleSeconds : 1 - (intoBreath - inhaleSeconds) / exhaleSeconds;
            transform.localScale = Vector3.one * Mathf.SmoothStep(0.4f, 1, fullness);
            if (fullness > 0 || intoBreath < inhaleSeconds) return;
            intoBreath = 0;
            if (remaining == 1) Stop();
            else remaining--;
            onBreath.Invoke();
        }
    }
}
