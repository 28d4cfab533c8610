import re
from pathlib import Path

import pytest

import monitor
from tests.support.command import raimd
from tests.support.daemon import simulated_epochs

PAGE = Path(__file__).parents[1] / "docs" / "python.md"


def test_the_public_names():
    assert sorted(monitor.__all__) == [
        "GeometryResult",
        "Monitor",
        "RaimdError",
        "Report",
        "evaluate_geometry",
    ]
    assert all(getattr(monitor, name).__name__ == name for name in monitor.__all__)


def test_the_documented_examples_run(tmp_path, monkeypatch, capsys):
    (tmp_path / "log.ubx").write_bytes(b"".join(simulated_epochs(5)))
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL):
        exec(example, {})
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[1] for line in lines[:5]] == ["not", *["within"] * 4]
    assert 5 < float(lines[5].split()[0]) < 50


def test_reports_do_not_depend_on_how_the_bytes_are_cut():
    data = b"".join(simulated_epochs(5))

    def positions(size):
        stream = monitor.Monitor()
        reports = [
            report
            for start in range(0, len(data), size)
            for report in stream.feed(data[start : start + size])
        ]
        return [
            (report.position, report.protection, report.receiver_fix) for report in reports + stream.flush()
        ]

    assert positions(7) == positions(len(data))
    assert len(positions(7)) == 5


def test_a_bad_setting_names_the_key():
    with pytest.raises(monitor.RaimdError, match=r"limits\.horizontal_m"):
        monitor.Monitor({"limits.horizontal": 5})


def test_users_can_time_their_own_machine():
    result = raimd("benchmark", "--epochs", 24)
    assert result.returncode == 0, result.stderr
    assert re.search(r"3\d satellites.*median \d.*new fault.*epochs a second", result.stdout, re.DOTALL)


@pytest.mark.parametrize(
    "arguments", [["nonsense"], ["replay", "--nonsense"], ["replay"], ["benchmark", "--epochs=x"]]
)
def test_wrong_usage_is_one_line_and_status_2(arguments):
    result = raimd(*arguments)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
