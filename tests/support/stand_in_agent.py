"""Takes `run CONFIG --data DIR [--check]` and writes status.json as the agent does, only faster.

The configuration's `fault` says how it fails. DIR/armed holds what it reports, as JSON.
"""

import json
import os
import sys
import time
import tomllib
from pathlib import Path

if __name__ == "__main__":
    config, data = Path(sys.argv[2]), Path(sys.argv[4])
    fault = tomllib.loads(config.read_text()).get("fault")
    if "--check" in sys.argv:
        sys.exit(f"mavdeck-agent: {config}, line 1: unknown key" if fault == "check" else 0)
    if fault == "start":
        sys.exit("mavdeck-agent: cannot open /dev/ttyUSB7: no such device")
    for turn in range(15_000):
        armed = (
            json.loads((data / "armed").read_text() or "0") if (data / "armed").exists() else False
        )
        status = {"pid": os.getpid(), "unix_s": time.time(), "uptime_s": turn / 2, "armed": armed}
        status |= {"state": "failed" if fault == "stage" else "running", "problem": fault}
        status["heartbeats"] = 0 if fault == "mute" else turn
        (data / "status.new").write_text(json.dumps(status))
        (data / "status.new").replace(data / "status.json")
        time.sleep(0.02)
