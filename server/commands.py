"""Runs one of our commands in a process of its own, at low priority, so it can neither stall nor crash the loop."""

import asyncio
import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from affectloop.errors import InputError

_FLAG = re.compile(r"(^|[ `(])--[a-z]")


async def run_command(command: str, out: Path | None, *arguments: str) -> None:
    """Raises InputError if it failed. One that made its `out` has not, although one of its files may have been bad."""
    line = [sys.executable, "-m", "affectloop", command, *([f"--out={out}"] if out else []), *arguments]
    pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    flags = getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0)
    child = await asyncio.to_thread(lambda: subprocess.Popen(line, encoding="utf-8", creationflags=flags, **pipes))
    try:
        if sys.platform != "win32":  # which has the flag above
            with contextlib.suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, child.pid, 10)
        _, said = await asyncio.to_thread(child.communicate)
    finally:
        child.kill()
    succeeded = await asyncio.to_thread(out.exists) if out else child.returncode == 0
    if not succeeded:
        last_line = (said.strip().splitlines() or [""])[-1].removeprefix("Error: ")
        raise InputError(f"`{command}` failed. {without_flags(last_line)}".strip())


def without_flags(message: str) -> str:
    """A command's message without its advice to give a flag, which nobody can follow in the console."""
    kept = []
    for sentence in re.split(r"(?<=\.) +", message):
        if not _FLAG.search(sentence):
            kept.append(sentence)
            continue
        first_remedy = re.split(r"[,;] or ", sentence)[0]
        if not _FLAG.search(first_remedy):
            kept.append(f"{first_remedy}.")
    return " ".join(kept)
