"""The real daemon, killed without warning."""

import signal

from monitor.simulate.scenario import Spoofing
from tests.support.daemon import simulated_epochs
from tests.support.mosquitto import until


def test_a_jump_outlives_sigkill_and_a_reset_does_too(tmp_path, port, start_daemon):
    epochs = iter(simulated_epochs(60, spoofing=Spoofing(5, (500.0, 0.0, 0.0))))
    options = ("--json", "--state-dir", tmp_path / "state", "--nav", tmp_path / "first.ubx")
    (tmp_path / "first.ubx").write_bytes(next(epochs))

    def next_code(daemon):
        count = len(daemon.output)
        port.write(next(epochs))
        until(lambda: len(daemon.output) > count)
        return daemon.reports[-1]["reason_code"]

    daemon = start_daemon(*options)
    assert [next_code(daemon) for _ in range(5)] == [None] * 4 + ["position_jump"]
    until(lambda: b"position_jump" in b"".join(path.read_bytes() for path in tmp_path.glob("state/*.state")))
    daemon.kill()

    daemon = start_daemon(*options)
    assert {next_code(daemon) for _ in range(20)} == {"position_jump"}
    stored = (tmp_path / "state" / "roof.state").read_bytes()
    daemon.popen.send_signal(signal.SIGUSR1)
    until(lambda: (tmp_path / "state" / "roof.state").read_bytes() != stored)
    daemon.kill()

    assert next_code(start_daemon(*options)) is None
