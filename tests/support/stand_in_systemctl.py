"""`FOLDER WORD...`: as much of systemctl as deployment uses, with its state in FOLDER."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path


def command_of(unit):
    """As systemd.service(5) describes ExecStart."""
    line = re.search(rb"^ExecStart=(.*)$", unit, re.MULTILINE)[1]
    assert not re.search(rb"[%$]", line.replace(b"%%", b"").replace(b"$$", b"")), "it would expand"
    line = line.replace(b"%%", b"%").replace(b"$$", b"$")
    words = re.findall(rb'"([^"]*)"', line)
    return [re.sub(rb"\\x(..)", lambda m: bytes.fromhex(m[1].decode()), word) for word in words]


if __name__ == "__main__":
    folder, words = Path(sys.argv[1]), sys.argv[2:]
    enabled, running = folder / "enabled", folder / "pid"
    if words[0] == "show":
        print("Version=252")
    elif words[0] == "enable":
        enabled.write_bytes(Path(words[1]).read_bytes())
    elif words[0] == "disable":
        enabled.unlink()
    elif words[0] == "is-active":
        print("active" if running.exists() else "inactive")
    elif words[0] in ("stop", "restart") and running.exists():
        with contextlib.suppress(ProcessLookupError):
            os.kill(int(running.read_text()), signal.SIGKILL)
        running.unlink()
        time.sleep(0.2)
    if words[0] == "restart":
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        agent = subprocess.Popen(
            command_of(enabled.read_bytes()), start_new_session=True, **streams
        )
        running.write_text(str(agent.pid))
