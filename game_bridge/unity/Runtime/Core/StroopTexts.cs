using System;

namespace Affectloop
{
    /// <summary>All that the player reads in a Stroop calibration. Change it in the inspector for another language.</summary>
    [Serializable]
    public sealed class StroopTexts
    {
        public string red = "RED", green = "GREEN", blue = "BLUE", yellow = "YELLOW";
        public string leftInput = "left", middleInput = "middle", rightInput = "right";
        public string connecting = "Waiting for affectloop and the sensor.";
        public string restInstruction = "First, a few minutes of rest. Sit comfortably, breathe as you normally do, and do not talk.";
        public string practiceInstruction = "You will see one word at a time. Answer with the colour of its letters, whatever the word says. We start with some practice.";
        public string blockInstruction = "Answer with the colour of the letters, as quickly and correctly as you can.";
        public string goOn = "Press any of the three inputs to begin.";
        public string rest = "Relax, and keep still.";
        public string pause = "A short break. Keep still.";
        public string right = "Right";
        public string wrong = "Wrong: answer with the colour of the letters";
        public string interrupted = "The task was interrupted, so this part starts again.";
        public string judging = "Working out the result.";
        public string passed = "The calibration passed. Please wait for the operator.";
        public string accepted = "You are calibrated. Thank you!";
        public string failed = "The calibration gave no clear result. The operator's console says why.";
        public string stopped = "The task has been stopped.";

        /// <summary>The sentence for the present screen, in lines that fit the panel. A Stroop word is not one.</summary>
        public string Message(StroopCalibration task, bool sensorConnected)
        {
            var next = "\n\n" + Wrap(sensorConnected ? goOn : connecting);
            switch (task.Screen)
            {
                case StroopScreen.Connecting: return Wrap(connecting);
                case StroopScreen.Instruction: return Wrap(Instruction(task.Phase.Name)) + next;
                case StroopScreen.Interrupted: return Wrap(interrupted) + next;
                case StroopScreen.Rest: return Wrap(rest);
                case StroopScreen.Break: return Wrap(pause);
                case StroopScreen.Fixation: return task.Feedback.HasValue ? Wrap(task.Feedback.Value ? right : wrong) : "+";
                case StroopScreen.Judging: return Wrap(judging);
                case StroopScreen.Passed: return Wrap(passed);
                case StroopScreen.Accepted: return Wrap(accepted);
                case StroopScreen.Failed: return Wrap(failed);
                case StroopScreen.Stopped: return Wrap(stopped);
                default: return "";
            }
        }

        public string ColourName(int colour, bool colourBlind) => new[] { red, colourBlind ? yellow : green, blue }[colour];
        public string InputName(int colour) => new[] { leftInput, middleInput, rightInput }[colour];

        string Instruction(string phase)
        {
            if (phase == "rest") return restInstruction;
            return phase == "practice" ? practiceInstruction : blockInstruction;
        }

        static string Wrap(string text)
        {
            const int lineLength = 40;
            var wrapped = "";
            foreach (var word in text.Split(' '))
            {
                var column = wrapped.Length - wrapped.LastIndexOf('\n') - 1;
                if (column > 0) wrapped += column + word.Length < lineLength ? " " : "\n";
                wrapped += word;
            }
            return wrapped;
        }
    }
}
