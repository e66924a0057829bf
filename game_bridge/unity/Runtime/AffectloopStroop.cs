using UnityEngine;
using UnityEngine.Events;

namespace Affectloop
{
    /// <summary>The Stroop calibration on a panel in the scene. Wire any three inputs to the three Answer methods.</summary>
    [AddComponentMenu("Affectloop/Stroop Calibration")]
    public sealed class AffectloopStroop : MonoBehaviour
    {
        const float Width = 1.8f, Height = 1.1f, BarWidth = 1.6f;

        // The same colours as on the server's own page. The second set differs in lightness as well as hue.
        static readonly Color32[] Standard = { new Color32(255, 64, 64, 255), new Color32(46, 204, 85, 255), new Color32(61, 139, 255, 255) };
        static readonly Color32[] ColourBlind = { new Color32(224, 67, 26, 255), new Color32(245, 230, 66, 255), new Color32(74, 168, 255, 255) };

        public AffectloopPlayer player;
        [Tooltip("Published takes 15 minutes. Short takes 4, and gives a less sure threshold.")]
        public StroopLength length = StroopLength.Published;
        public bool beginOnStart = true;
        [Tooltip("Use a result that passed at once. Otherwise the operator accepts it in the console.")]
        public bool acceptItself = true;
        public bool colourBlind;
        [Tooltip("The panel appears this far in front of the main camera, and stays there. With 0 it is where this object is.")]
        [Range(0, 5)] public float distanceMetres = 2;
        [Tooltip("Optional: a font for other alphabets.")]
        public Font font;
        public StroopTexts texts = new StroopTexts();
#if ENABLE_LEGACY_INPUT_MANAGER
        public KeyCode leftKey = KeyCode.LeftArrow, middleKey = KeyCode.DownArrow, rightKey = KeyCode.RightArrow;
#endif

        public UnityEvent onAccepted = new UnityEvent();
        public UnityEvent onFailed = new UnityEvent();
        public UnityEvent onStopped = new UnityEvent();

        readonly TextMesh[] legend = new TextMesh[3];
        WorldPanel panel;
        TextMesh message, word;
        Transform bar;
        StroopScreen shown;

        /// <summary>The running or finished calibration, with its progress. Null before Begin.</summary>
        public StroopCalibration Calibration { get; private set; }

        public void Begin()
        {
            if (Calibration != null && Calibration.IsRunning) return;
            Calibration = new StroopCalibration(player.Link, length) { AcceptsItself = acceptItself };
            Calibration.Begin();
            if (panel == null) Build();
            Place();
            panel.SetVisible(true);
        }

        public void Stop() => Calibration?.Stop();

        /// <summary>Stops the task if it is running, and takes the panel away.</summary>
        public void Hide()
        {
            Stop();
            panel?.SetVisible(false);
        }

        public void AnswerLeft() => Answer(0);
        public void AnswerMiddle() => Answer(1);
        public void AnswerRight() => Answer(2);
        public void Answer(int input) => Calibration?.Answer(input, Time.realtimeSinceStartupAsDouble);

        void Start()
        {
            if (player == null) player = GetComponent<AffectloopPlayer>();
            if (player == null) Debug.LogWarning("affectloop: give the Stroop calibration an Affectloop Player.", this);
            else if (beginOnStart) Begin();
        }

        void OnDisable() => Hide();
        void OnDestroy() => panel?.Destroy();

        void Update()
        {
            if (Calibration == null) return;
#if ENABLE_LEGACY_INPUT_MANAGER
            if (Input.GetKeyDown(leftKey)) AnswerLeft();
            if (Input.GetKeyDown(middleKey)) AnswerMiddle();
            if (Input.GetKeyDown(rightKey)) AnswerRight();
#endif
            Calibration.Tick(Time.realtimeSinceStartupAsDouble);
            Draw();
            if (Calibration.Screen == shown) return;
            shown = Calibration.Screen;
            if (shown == StroopScreen.Instruction || shown == StroopScreen.Interrupted) Place();
            if (shown == StroopScreen.Accepted) onAccepted.Invoke();
            if (shown == StroopScreen.Failed) onFailed.Invoke();
            if (shown == StroopScreen.Stopped) onStopped.Invoke();
        }

        void Build()
        {
            panel = new WorldPanel(transform, font, Width, Height);
            message = panel.AddText(0, 0.1f, 0.07f);
            word = panel.AddText(0, 0.1f, 0.22f);
            for (var input = 0; input < 3; input++) legend[input] = panel.AddText(0.55f * (input - 1), -0.35f, 0.055f);
            bar = panel.AddRectangle(new Color(0.35f, 0.38f, 0.42f)).transform;
        }

        // It does not follow the head, which would make people sick.
        void Place()
        {
            var camera = Camera.main;
            if (distanceMetres <= 0 || camera == null) return;
            var facing = Quaternion.Euler(0, camera.transform.eulerAngles.y, 0);
            panel.Transform.SetPositionAndRotation(camera.transform.position + facing * Vector3.forward * distanceMetres, facing);
        }

        void Draw()
        {
            var colours = colourBlind ? ColourBlind : Standard;
            var task = Calibration;
            message.text = texts.Message(task, player.State.SensorConnected);
            word.text = task.Screen == StroopScreen.Word ? texts.ColourName(task.Trial.Word, colourBlind) : "";
            word.color = colours[task.Trial.Ink];
            var needsLegend = task.IsRunning && task.Screen != StroopScreen.Judging && task.Phase.Trials > 0;
            for (var input = 0; input < 3; input++)
            {
                legend[input].text = needsLegend ? texts.ColourName(input, colourBlind) + "\n" + texts.InputName(input) : "";
                legend[input].color = colours[input];
            }
            var done = BarWidth * task.Progress;
            bar.localScale = new Vector3(done, 0.012f, 1);
            bar.localPosition = new Vector3((done - BarWidth) / 2, -0.5f, 0);
        }
    }
}
