"""The examples under each command's `--help`."""

from affectloop import configs

EXAMPLES = {
    "demo": ["demo", "demo --show boredom --rules anti-boredom"],
    "run": ["run", "run ble-heart --rules target-arousal", "run lab.toml --participant s01"],
    "replay": ["replay recording.xdf --speed 4"],
    "simulate": ["simulate emotibit-osc", "simulate osc --from strap.csv --loop"],
    "analyze": ["analyze recording.xdf --profile s01.json", "analyze pulse.csv --rate 64 --format csv"],
    "calibrate": ["calibrate recording.xdf --out s01.json"],
    "train": ["train affectloop-data/recordings/*.xdf --pipeline emg --out model.npz"],
    "evaluate": ["evaluate affectloop-data/recordings/*.xdf --pipeline emg --plots evaluation"],
    "plan": ["plan adaptive-or-not"],
    "score": ["score affectloop-data/recordings/*.xdf --format csv"],
    "report": ["report affectloop-data --out report.html"],
    "export": ["export affectloop-data --out tables"],
    "import-pagan": ["import-pagan annotations.csv recording.xdf"],
    "forget": ["forget s01"],
    "rules": ["rules my-rules.toml", "rules biofeedback relief --on recording.xdf --plot rules.png"],
    "doctor": ["doctor", "doctor ble-heart --strap Polar"],
}


def epilog_for(command: str) -> str:
    """The end of that command's help. A backspace before a paragraph keeps its lines from being wrapped."""
    paragraphs = [["Examples:", *(f"  affectloop {example}" for example in EXAMPLES[command])]]
    if command == "run":
        paragraphs.append(["Presets:", *(f"  {name:<15}{text}" for name, text in configs.summaries("presets").items())])
    return "\n\n".join("\b\n" + "\n".join(lines) for lines in paragraphs)
