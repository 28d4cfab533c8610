"""The real daemon with every output on, through simulated hours sent as fast as it answers."""

import json
import subprocess
import sys
from collections import Counter
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.tools import memory_mb, print_head, print_row
from monitor.simulate.faults import Injection
from monitor.simulate.receiver import Scenario, SimulatedReceiver
from tests.support.command import RAIMD
from tests.support.daemon import Port
from tests.support.mosquitto import Mosquitto

HOUR_S = 3600
LIMIT_MB = 150


def soak(folder: Path, hours: int) -> None:
    # A fault every hour, on each system in turn, so that exclusions and alerts take part.
    faults = [
        Injection("GECR"[hour % 4], 300.0, start_s=hour * HOUR_S + 600, end_s=hour * HOUR_S + 630)
        for hour in range(hours)
    ]
    epochs = SimulatedReceiver(Scenario(injections=tuple(faults))).epochs()
    with Mosquitto(folder) as broker:
        subscriber, port = broker.start().subscribe(topic="raimd/+/state"), Port(folder / "receiver")
        outputs = (
            "--mqtt",
            broker.url,
            "--json",
            "--not-live",
            "--http",
            "127.0.0.1:0",
            "--nmea",
            "127.0.0.1:0",
        )
        storage = "--record", folder / "recordings", "--state-dir", folder / "state"
        daemon = subprocess.Popen(
            [*RAIMD, "run", port.path, *outputs, *storage], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        try:
            subscriber.await_latest("state", state="no_data")
            print_head("Hour", "Resident memory, MB", "States")
            for hour in range(1, hours + 1):
                states = Counter()
                for data in islice(epochs, HOUR_S):
                    port.write(data)
                    states[json.loads(daemon.stdout.readline())["state"]] += 1
                print_row([hour, f"{memory_mb(daemon.pid):.1f}", dict(states)])
            peak_mb = memory_mb(daemon.pid, "VmHWM")
        finally:
            daemon.terminate()
            daemon.communicate()
            port.unplug()
    print(f"\nPeak {peak_mb:.0f} MB; the target is under {LIMIT_MB} MB.")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        soak(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 24)
