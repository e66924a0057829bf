using UnityEngine;

namespace Affectloop
{
    /// <summary>
    /// Text and rectangles in the scene, where a headset shows them. It needs no UI package, and uses the default
    /// materials of fonts and sprites. Sizes are in metres, and it is read from its negative z side.
    /// </summary>
    sealed class WorldPanel
    {
        const int FontSize = 96, BackOrder = 30000;

        readonly GameObject root = new GameObject("affectloop panel");
        readonly Font font;
        readonly Sprite square;

        public WorldPanel(Transform parent, Font ownFont, float width, float height)
        {
            root.transform.SetParent(parent, false);
            font = ownFont != null ? ownFont : BuiltInFont();
            var white = Texture2D.whiteTexture;
            square = Sprite.Create(white, new Rect(0, 0, white.width, white.height), new Vector2(0.5f, 0.5f), white.width);
            var back = AddRectangle(new Color(0.04f, 0.05f, 0.06f));
            back.sortingOrder = BackOrder;
            back.transform.localScale = new Vector3(width, height, 1);
        }

        public Transform Transform => root.transform;

        public void SetVisible(bool visible) => root.SetActive(visible);

        public TextMesh AddText(float x, float y, float letterHeight)
        {
            var text = AddChild("text", x, y).AddComponent<TextMesh>();
            text.font = font;
            text.fontSize = FontSize;
            text.characterSize = 10 * letterHeight / FontSize;
            text.anchor = TextAnchor.MiddleCenter;
            text.alignment = TextAlignment.Center;
            text.richText = false;
            var renderer = text.GetComponent<MeshRenderer>();
            renderer.sharedMaterial = font.material;
            renderer.sortingOrder = BackOrder + 2;
            return text;
        }

        /// <summary>One metre square until it is scaled.</summary>
        public SpriteRenderer AddRectangle(Color colour)
        {
            var rectangle = AddChild("rectangle", 0, 0).AddComponent<SpriteRenderer>();
            rectangle.sprite = square;
            rectangle.color = colour;
            rectangle.sortingOrder = BackOrder + 1;
            return rectangle;
        }

        public void Destroy()
        {
            Object.Destroy(root);
            Object.Destroy(square);
        }

        GameObject AddChild(string name, float x, float y)
        {
            var child = new GameObject(name);
            child.transform.SetParent(root.transform, false);
            child.transform.localPosition = new Vector3(x, y, 0);
            return child;
        }

        static Font BuiltInFont()
        {
#if UNITY_2022_2_OR_NEWER
            return Resources.GetBuiltinResource<Font>("LegacyRuntime.ttf");
#else
            return Resources.GetBuiltinResource<Font>("Arial.ttf");
#endif
        }
    }
}
