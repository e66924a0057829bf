"""What `--help` says besides the options: the first steps, the examples, the presets and the pipelines."""

from affectloop import configs
from affectloop.configs import groups

EXAMPLES = {
    "demo": ["demo", "demo --rules relief"],
    "run": [
        "run",
        "run emotibit-udp --simulate",
        "run ble-heart --rules target-arousal",
        "run lab.toml --participant s01",
    ],
    "replay": ["replay recording.xdf --speed 4"],
    "simulate": ["simulate emotibit-osc", "simulate osc --from strap.csv --loop"],
    "analyze": ["analyze recording.xdf --profile s01.json", "analyze pulse.csv --rate 64 --format csv"],
    "calibrate": ["calibrate recording.xdf --out s01.json"],
    "measures": ["measures affectloop-data --format csv", "measures s01.edf s02.edf --phases phases.csv"],
    "beats": ["beats recording.xdf --format csv", "beats recording.xdf --format kubios"],
    "review": ["review recording.xdf", "review pulse.csv --rate 64"],
    "train": ["train affectloop-data/recordings/*.xdf --pipeline emg --out model.npz"],
    "evaluate": ["evaluate affectloop-data/recordings/*.xdf --pipeline emg --plots evaluation"],
    "plan": ["plan adaptive-or-not"],
    "score": ["score affectloop-data/recordings/*.xdf --format csv"],
    "report": ["report affectloop-data --out report.html"],
    "export": ["export affectloop-data --out tables"],
    "import-pagan": ["import-pagan annotations.csv recording.xdf"],
    "forget": ["forget s01"],
    "rules": ["rules my-rules.toml", "rules biofeedback relief --on recording.xdf --plot rules.png"],
    "facts": ["facts", "facts --format jsonl"],
    "doctor": ["doctor", "doctor ble-heart --strap Polar"],
}


# Loading the pipelines to ask them would make the help wait for seconds.
_PIPELINES = {
    "stress": "Calm or stressed, from the heart and the skin.",
    "breath": "The rate and the phase of breathing.",
    "emg": "Valence and arousal, from facial muscles.",
    "bsp": "Valence and arousal, from body-surface maps.",
    "boredom": "Boredom, from the heart and the skin. It needs a model.",
    "iprv": "Pulse-rate variability, for the gaming-disorder risk class.",
}

_FIRST_STEPS = """\
From a sensor to results:
  1. A sensor         `affectloop run` opens a page that sets one up.
                      With no sensor, `affectloop demo` simulates a player.
  2. A game           Press "Open the built-in game" in the console,
                      or let your own game listen for OSC on port 9100.
  3. The Stroop task  Seat a participant, and press "Start calibration".
  4. The results      `affectloop report affectloop-data --out report.html`"""


def introduction() -> str:
    """Write the start of the program's own help."""
    purpose = "A biofeedback server for games: sensors in, the player's state and a difficulty level out."
    return f"{purpose}\n\n{_unwrapped(_FIRST_STEPS)}"


def replications() -> list[tuple[str, str]]:
    """Give the subject of each replication, and how to run it live and on a file."""
    rows = []
    for subject, names in groups.REPLICATIONS:
        preset = names["presets"][0]
        pipeline = names["pipelines"][0]
        rows.append((subject, f"`run {preset}`, or `analyze --pipeline {pipeline}`"))
    return rows


def epilog_for(command: str) -> str:
    """Write the end of that command's help: its examples, and the presets or pipelines from which it takes one."""
    examples = [f"  affectloop {example}" for example in EXAMPLES[command]]
    parts = ["\n".join(["Examples:", *examples])]
    if command in ("run", "doctor"):
        parts.append(groups.listing("presets", configs.summaries("presets")))
    if command == "analyze":
        parts.append(groups.listing("pipelines", _PIPELINES))
    return _unwrapped("\n\n".join(parts))


def _unwrapped(text: str) -> str:
    """A line with only a backspace tells Click to leave the paragraph after it as it is."""
    paragraphs = [f"\b\n{paragraph}" for paragraph in text.split("\n\n")]
    return "\n\n".join(paragraphs)
