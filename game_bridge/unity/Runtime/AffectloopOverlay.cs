using UnityEngine;

namespace Affectloop
{
    /// <summary>Shows the player's whole state while you develop. Disable the component to hide it.</summary>
    [AddComponentMenu("Affectloop/Debug Overlay")]
    public sealed class AffectloopOverlay : MonoBehaviour
    {
        public AffectloopPlayer player;
        [Tooltip("A headset does not show the screen's overlay. This adds a panel where this object is, such as on a hand.")]
        public bool alsoInWorld;

        WorldPanel panel;
        TextMesh text;

        void Start()
        {
            if (player == null) player = GetComponent<AffectloopPlayer>();
        }

        void Update()
        {
            if (alsoInWorld && panel == null)
            {
                panel = new WorldPanel(transform, null, 0.42f, 0.22f);
                text = panel.AddText(0, 0, 0.017f);
            }
            if (panel == null) return;
            panel.SetVisible(alsoInWorld);
            text.text = Description;
        }

        void OnGUI() => GUI.Box(new Rect(10, 10, 340, 150), Description);
        void OnDisable() => panel?.SetVisible(false);
        void OnDestroy() => panel?.Destroy();

        string Description => player != null ? player.State.Describe() : "affectloop: give this overlay an Affectloop Player";
    }
}
