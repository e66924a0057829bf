// The scene's commands for the Stroop calibration, the museum, forcing and the overlay. They act on what is drawn.
using System;
using System.Collections.Generic;
using System.Linq;
using Affectloop;
using Affectloop.Samples;
using UnityEngine;

static class Tasks
{
    static AffectloopStroop stroop;
    static AffectloopForcing forcing;
    static double wordSeconds;

    public static void Do(string[] words, AffectloopPlayer player, List<string> happened)
    {
        switch (words[0])
        {
            case "protocol":
                var length = (StroopLength)Enum.Parse(typeof(StroopLength), words[1]);
                happened.AddRange(StroopProtocol.Phases(length).Select(p => $"{p.Name}:{p.Congruent}:{p.Incongruent}:{p.Seconds:F1}"));
                happened.Add(StroopProtocol.FixationSeconds.ToString());
                break;
            case "stroop":
                stroop = new AffectloopStroop { player = player, length = StroopLength.Short };
                stroop.onAccepted.AddListener(() => happened.Add("onAccepted"));
                stroop.onFailed.AddListener(() => happened.Add("onFailed"));
                stroop.onStopped.AddListener(() => happened.Add("onStopped"));
                Scene.Call(stroop, "Start");
                break;
            case "sit":
                for (var frame = 0; frame < 10; frame++) Sit(player);
                happened.Add(stroop.Calibration.Screen.ToString());
                happened.Add(stroop.Calibration.Progress.ToString("F3"));
                break;
            case "museum":
                Visit(player, words[1] == "right", happened);
                break;
            case "force":
                forcing = forcing ?? new AffectloopForcing { player = player };
                forcing.forceStress = words.Contains("stress");
                forcing.stress = 0.9f;
                forcing.forceValence = words.Contains("valence");
                forcing.valence = -0.5f;
                forcing.sensorDropOut = words.Contains("dropout");
                forcing.scenario = words.Contains("calm") ? Scenario.Calm : Scenario.None;
                Scene.Call(forcing, "Update");
                break;
            case "overlay":
                var overlay = new AffectloopOverlay { player = player, alsoInWorld = true };
                Scene.Call(overlay, "Update");
                Scene.Call(overlay, "OnGUI");
                if (GameObject.Added.OfType<TextMesh>().Last().text == GUI.Drawn) happened.Add(GUI.Drawn.Replace('\n', ' '));
                break;
        }
    }

    // One frame of 50 ms of a person who answers each word after 0.6 s, by its colour, and obeys each instruction.
    static void Sit(AffectloopPlayer player)
    {
        Time.realtimeSinceStartupAsDouble += 0.05;
        Scene.Call(player, "Update");
        Scene.Call(stroop, "Update");
        var texts = GameObject.Added.OfType<TextMesh>().ToList();
        TextMesh message = texts[0], word = texts[1];
        if (message.text.Contains("Press any")) stroop.AnswerMiddle();
        wordSeconds = word.text == "" ? 0 : wordSeconds + 0.05;
        if (wordSeconds > 0.62) stroop.Answer(texts.Skip(2).ToList().FindIndex(key => key.color.Equals(word.color)));
    }

    static void Visit(AffectloopPlayer player, bool remembers, List<string> happened)
    {
        var task = new MuseumTask { player = player };
        var places = new Dictionary<string, int>();
        var ages = new Dictionary<string, int>();
        task.onRoomsOpened.AddListener(rooms => happened.Add("rooms=" + rooms));
        task.onDisplay.AddListener(places.Add);
        task.onInspected.AddListener(ages.Add);
        task.onAskPlace.AddListener(name => task.PointAt(remembers ? places[name] : places[name] + 1));
        task.onAskAge.AddListener((names, oldest) =>
        {
            var byAge = names.OrderBy(name => ages[name]).ToList();
            task.Choose(Array.IndexOf(names, oldest == remembers ? byAge[2] : byAge[0]));
        });
        task.onRoundEnded.AddListener(points => happened.Add("points=" + points));
        task.BeginRound();
        happened.Add("displays=" + places.Values.Distinct().Count());
        foreach (var place in places.Values) task.PointAt(place);
    }
}
