"""A running `raimd`, and a receiver on a pseudo-terminal that can be unplugged."""

import json
import os
import re
import select
import subprocess
import threading
import time
import tty
from functools import cache
from itertools import islice, pairwise

from monitor.simulate.receiver import Scenario, SimulatedReceiver
from tests.support.command import RAIMD
from tests.support.mosquitto import until


@cache
def simulated_epochs(count, **scenario):
    return tuple(islice(SimulatedReceiver(Scenario(**{"systems": "GE", **scenario})).epochs(), count))


def epochs_of(log):
    """The log, cut before each RXM-RAWX."""
    starts = [0, *(found.start() for found in re.finditer(rb"\xb5\x62\x02\x15", log)), len(log)]
    return [log[start:end] for start, end in pairwise(starts) if end > start]


class Port:
    """`path` is a stable name for the device, like those under /dev/serial/by-id."""

    def __init__(self, path):
        self.path = path
        self._ends = ()
        self.plug()

    def plug(self):
        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        self.path.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self):
        self.path.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    def write(self, data):
        while data:
            assert select.select([], [self._ends[0]], [], 30)[1], "the daemon has stopped reading"
            data = data[os.write(self._ends[0], data) :]

    def play(self, epochs, interval_s=0.05, *, stop_when=lambda: False):
        """Takes from an iterator only the epochs that it sends."""
        due_s = time.monotonic()
        for data in epochs:
            time.sleep(max(0, due_s - time.monotonic()))
            self.write(data)
            due_s += interval_s
            if stop_when():
                return

    def written_by_daemon(self):
        return os.read(self._ends[0], 4096) if select.select([self._ends[0]], [], [], 0)[0] else b""


class Process:
    """Its output is read as it comes."""

    def __init__(self, *arguments, command=RAIMD, environment=None, read_output=True):
        self.output, self.errors = [], []
        self.popen = subprocess.Popen(
            [*command, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | (environment or {}),
        )
        streams = [(self.popen.stderr, self.errors), *[(self.popen.stdout, self.output)] * read_output]
        self._readers = [threading.Thread(target=_collect, args=pair, daemon=True) for pair in streams]
        for reader in self._readers:
            reader.start()

    @property
    def log(self):
        return "".join(self.errors)

    @property
    def reports(self):
        return [json.loads(line) for line in list(self.output)]

    def await_log(self, pattern):
        return until(lambda: re.search(pattern, self.log), explain=lambda: self.log)

    def await_output(self, pattern):
        return until(
            lambda: re.search(pattern, "".join(self.output)), explain=lambda: (self.output, self.log)
        )

    def wait(self):
        status = self.popen.wait(60)
        for reader in self._readers:
            reader.join()
        self.popen.stdout.close()
        self.popen.stderr.close()
        return status

    def stop(self):
        """SIGTERM must give a clean exit."""
        self.popen.terminate()
        assert self.wait() == 0, self.log
        assert "Traceback" not in self.log, self.log

    def kill(self):
        self.popen.kill()
        self.wait()


def _collect(stream, lines):
    for line in stream:
        lines.append(line)
