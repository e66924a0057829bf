using System.Collections.Generic;
using UnityEngine;
using UnityEngine.Events;

namespace Affectloop
{
    /// <summary>One player's state from an affectloop server. Every event fires in Update, on the main thread.</summary>
    [AddComponentMenu("Affectloop/Affectloop Player")]
    [DefaultExecutionOrder(-100)]
    public sealed class AffectloopPlayer : MonoBehaviour
    {
        [Tooltip("The computer that runs affectloop. After changing these in play, disable and enable the component.")]
        public string host = "127.0.0.1";
        [Range(1, 65535)] public int port = 9101;
        [Tooltip("The player's name in the server's configuration.")]
        public string player = "p1";
        [Tooltip("With no word from the server for this long, the state is Unknown.")]
        [Range(1.5f, 30)] public float timeoutSeconds = 3;
        [Tooltip("The level until the server is first heard.")]
        [Range(1, 10)] public int startingDifficulty = 5;
        [Tooltip("Switches on Application.runInBackground. Without it, a click on the console pauses the game.")]
        public bool runInBackground = true;

        public UnityEvent<Stress> onStressChanged = new UnityEvent<Stress>();
        public UnityEvent<Affect> onAffectChanged = new UnityEvent<Affect>();
        public UnityEvent<Boredom> onBoredomChanged = new UnityEvent<Boredom>();
        public UnityEvent<Phase> onPhaseChanged = new UnityEvent<Phase>();
        public UnityEvent<int> onDifficultyChanged = new UnityEvent<int>();
        public UnityEvent<bool> onOnlineChanged = new UnityEvent<bool>();
        public UnityEvent onBeat = new UnityEvent();
        public UnityEvent onSkinResponse = new UnityEvent();
        public UnityEvent<string> onStudyConditionChanged = new UnityEvent<string>();
        public UnityEvent<bool> onStudyPausedChanged = new UnityEvent<bool>();

        Client client;
        Stress stress;
        Affect affect;
        Boredom boredom;
        Phase phase;
        int difficulty;
        string studyCondition = "none";
        bool online, warned, studyPaused;

        public PlayerState State => Link.State;

        /// <summary>The link itself, which also has the calibration calls. Usable from any script's Awake on.</summary>
        public Client Link => client ?? Connect();

        public void SendRound(int points, int mistakes) => Link.SendRound(points, mistakes);
        public void SendScore(int points, int mistakes) => Link.SendScore(points, mistakes);
        public void SendMarker(string text) => Link.SendMarker(text);
        public void SendRating(float valence, float arousal) => Link.SendRating(valence, arousal);
        public void SetBreathing(bool active) => Link.SetBreathing(active);
        public void SetTrial(bool active) => Link.SetTrial(active);
        public void SendBoredomRating(int from1To5) => Link.SendBoredomRating(from1To5);
        public void TakeBaseline() => Link.TakeBaseline();
        public void RestartDifficulty() => Link.RestartDifficulty();

        void OnEnable()
        {
            if (client != null && client.IsDisposed) client = null;
            if (runInBackground) Application.runInBackground = true;
        }

        // The disposed client stays, so that other scripts' OnDisable can still call it without opening a socket.
        void OnDisable() => client?.Dispose();

        void OnApplicationPause(bool paused) => client?.Reconnect();

        void Update()
        {
            Link.Poll(Time.realtimeSinceStartupAsDouble);
            if (Link.Problem != null && !warned) Debug.LogWarning("affectloop: " + Link.Problem, this);
            warned = Link.Problem != null;
            Raise(ref online, State.Online, onOnlineChanged);
            Raise(ref phase, State.Phase, onPhaseChanged);
            Raise(ref stress, State.Stress, onStressChanged);
            Raise(ref affect, State.Affect, onAffectChanged);
            Raise(ref boredom, State.Boredom, onBoredomChanged);
            Raise(ref difficulty, State.Difficulty, onDifficultyChanged);
            Raise(ref studyCondition, State.StudyCondition, onStudyConditionChanged);
            Raise(ref studyPaused, State.StudyPaused, onStudyPausedChanged);
        }

        Client Connect()
        {
            client = new Client(host, port, player, difficulty > 0 ? difficulty : startingDifficulty) { TimeoutSeconds = timeoutSeconds };
            client.Beat += onBeat.Invoke;
            client.SkinResponse += onSkinResponse.Invoke;
            return client;
        }

        static void Raise<T>(ref T known, T now, UnityEvent<T> changed)
        {
            if (EqualityComparer<T>.Default.Equals(known, now)) return;
            known = now;
            changed.Invoke(now);
        }
    }
}
