// A scene that the test steps through: one command a line in, and one line of what happened out.
using System;
using System.Collections.Generic;
using System.Globalization;
using System.Linq;
using System.Reflection;
using Affectloop;
using Affectloop.Samples;
using UnityEngine;

static class Scene
{
    static readonly List<string> happened = new List<string>();
    static AffectloopPlayer player;

    public static void Call(object target, string message, params object[] values) =>
        target.GetType().GetMethod(message, BindingFlags.NonPublic | BindingFlags.Instance).Invoke(target, values);

    static void Load(string host, int port)
    {
        player = new AffectloopPlayer { host = host, port = port, startingDifficulty = 2 };
        player.onStressChanged.AddListener(value => happened.Add("stress=" + value));
        player.onPhaseChanged.AddListener(value => happened.Add("phase=" + value));
        player.onDifficultyChanged.AddListener(value => happened.Add("difficulty=" + value));
        player.onOnlineChanged.AddListener(value => happened.Add("online=" + value));
        player.onBeat.AddListener(() => happened.Add("beat"));
        Call(player, "OnEnable");
    }

    static void Run(object component, int seconds)
    {
        Time.deltaTime = Time.unscaledDeltaTime = 0.02f;
        for (var frame = 0; frame < 50 * seconds; frame++) Call(component, "Update");
    }

    static void Main(string[] arguments)
    {
        CultureInfo.CurrentCulture = CultureInfo.InvariantCulture;
        Load(arguments[0], int.Parse(arguments[1]));
        for (string line; (line = Console.ReadLine()) != null;)
        {
            var words = line.Split(' ');
            var state = player.State;
            switch (words[0])
            {
                case "frame":
                    Time.realtimeSinceStartupAsDouble += double.Parse(words[1]);
                    Call(player, "Update");
                    break;
                case "state":
                    happened.Add($"{state.Stress} {state.Affect} {state.Boredom} {state.StressLevel:F2} {state.HeartRateBpm:F0} {state.Difficulty}");
                    break;
                case "pause":
                    Call(player, "OnApplicationPause", true);
                    break;
                case "reload":
                    Call(player, "OnDisable");
                    player.SendMarker("after OnDisable");
                    Load(player.host, player.port);
                    break;
                case "say":
                    player.SendScore(-4, 1);
                    player.SendMarker("Löwe ✓");
                    player.SendRating(0.25f, -1);
                    player.SetTrial(true);
                    player.SetBreathing(true);
                    break;
                case "shop":
                    var list = new List<string>();
                    var task = new ShoppingTask { player = player };
                    task.onShow.AddListener(list.Add);
                    task.BeginRound();
                    task.Collect("not on the list");
                    list.Where(item => item != "").ToList().ForEach(task.Collect);
                    happened.AddRange(Enumerable.Range(1, 10).Select(level => ShoppingRound.Length(level).ToString()));
                    break;
                case "pace":
                    var pacer = new BreathingPacer { player = player };
                    pacer.onBreath.AddListener(() => happened.Add("breath"));
                    pacer.Begin();
                    Run(pacer, 40);
                    break;
                case "spawn":
                    UnityEngine.Object.Instantiated = 0;
                    Run(new DifficultySpawner { player = player, prefab = new GameObject() }, 30);
                    happened.Add(UnityEngine.Object.Instantiated.ToString());
                    break;
                case "background":
                    happened.Add(Application.runInBackground.ToString());
                    break;
                default:
                    Tasks.Do(words, player, happened);
                    break;
                case "junk":
                    var whole = Osc.Encode("/a", "some text");
                    string address;
                    object value;
                    happened.Add(Enumerable.Range(0, whole.Length - 2).Count(n => Osc.TryDecode(whole, n, out address, out value)).ToString());
                    break;
            }
            Console.WriteLine(string.Join(" ", happened));
            happened.Clear();
        }
    }
}
