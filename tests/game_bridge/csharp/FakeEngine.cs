// Just enough of UnityEngine's surface to compile the component and the samples, and to drive them by hand.
using System;
using System.Collections;

namespace UnityEngine
{
    public class Object
    {
        public static int Instantiated;
        public static T Instantiate<T>(T original, Vector3 position, Quaternion rotation) where T : Object { Instantiated++; return original; }
        public static void Destroy(Object target, float seconds) { }
    }
    public class GameObject : Object { }
    public class Transform { public Vector3 position, localScale; }
    public class MonoBehaviour : Object
    {
        public Transform transform = new Transform();
        public void StartCoroutine(IEnumerator routine) { while (routine.MoveNext()) { } }
        public void StopAllCoroutines() { }
    }
    public struct Vector3
    {
        public static Vector3 one => new Vector3();
        public static Vector3 operator +(Vector3 a, Vector3 b) => a;
        public static Vector3 operator *(Vector3 a, float b) => a;
    }
    public struct Quaternion { public static Quaternion identity => new Quaternion(); }
    public static class Random { public static Vector3 insideUnitSphere => new Vector3(); }
    public static class Mathf
    {
        public static float Lerp(float a, float b, float t) => a + (b - a) * t;
        public static float SmoothStep(float a, float b, float t) => Lerp(a, b, t);
    }
    public static class Time { public static double realtimeSinceStartupAsDouble; public static float deltaTime, unscaledDeltaTime; }
    public static class Debug { public static void LogWarning(object message, Object context) => Console.Error.WriteLine(message); }
    public class WaitForSeconds { public WaitForSeconds(float seconds) { } }
    public class TooltipAttribute : Attribute { public TooltipAttribute(string text) { } }
    public class RangeAttribute : Attribute { public RangeAttribute(float min, float max) { } }
    public class AddComponentMenu : Attribute { public AddComponentMenu(string path) { } }
    public class DefaultExecutionOrder : Attribute { public DefaultExecutionOrder(int order) { } }
}

namespace UnityEngine.Events
{
    public class UnityEvent
    {
        Action listeners = () => { };
        public void AddListener(Action listener) => listeners += listener;
        public void Invoke() => listeners();
    }
    public class UnityEvent<T>
    {
        Action<T> listeners = _ => { };
        public void AddListener(Action<T> listener) => listeners += listener;
        public void Invoke(T value) => listeners(value);
    }
}
