from tests.helpers import AFFECTLOOP, command, free_port, process


def test_the_doctor_says_what_it_hears_and_what_to_fix(tmp_path, game):
    heard, silent = free_port(), free_port()
    devices = [f'{{ type = "emotibit-udp", port = {port} }}' for port in (heard, silent, game.port)]
    (tmp_path / "lab.toml").write_text(
        f"web.port = 0\ngame.listen_port = 0\nplayers = [{{ devices = [{', '.join(devices)}] }}]"
    )
    with process(*AFFECTLOOP, "simulate", "emotibit-udp", "--port", heard, "--ppg-rate", 100):
        done = command("doctor", tmp_path / "lab.toml", "--seconds", 4)
    lines = {
        number: next(line for line in done.stdout.splitlines() if f"device {number}" in line) for number in (1, 2, 3)
    }
    assert (done.returncode, done.stderr) == (1, "")
    assert lines[1].startswith("ok")
    assert "ppg at 100." in lines[1] or "ppg at 99." in lines[1]
    assert lines[2].startswith("FIX")
    assert "tick UDP" in lines[2]
    assert "already in use" in lines[3]
    assert "The extra 'wfdb' is installed" in done.stdout
    assert list(tmp_path.iterdir()) == [tmp_path / "lab.toml"]
