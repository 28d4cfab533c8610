import pytest

from drivers.records import RawEpoch
from drivers.wire.decoder import Decoder
from monitor.cli.main import main
from monitor.simulate.receiver import Scenario, SimulatedReceiver
from tests.support.needs import shared_file


def epochs_of(path):
    return [record for record in Decoder().feed(path.read_bytes()) if isinstance(record, RawEpoch)]


def test_the_options_shape_the_log_and_the_truth_is_printed(tmp_path, capsys):
    options = "--duration 2 --rate 5 --systems e,g --at -33.9,151.2,40 --start 2024-01-07T01:00+01:00"
    assert main(["simulate", str(tmp_path / "s.ubx"), *options.split(), "--inject", "R01:step=5@1"]) == 0
    epochs = epochs_of(tmp_path / "s.ubx")
    assert [(e.week, e.tow_s) for e in epochs] == [(2296, pytest.approx(18 + n / 5)) for n in range(10)]
    assert {observation.satellite[0] for observation in epochs[0].signals.rows()} == {"G", "E"}
    output, warnings = capsys.readouterr()
    assert "Simulated data" in output
    assert "True position: -33.9,151.2,40.0" in output
    assert "R01:step=5@1 changed nothing" in warnings


@pytest.mark.parametrize(
    "option",
    [
        "--duration=0",
        "--duration=nan",
        "--duration=1e12",
        "--rate=0",
        "--rate=inf",
        "--seed=-1",
        "--systems=GJ",
        "--systems=",
        "--start=noon",
        "--start=1980-01-01",
        "--at=91,0,0",
        "--inject=G05",
        "--base-at=47,9,0",
    ],
)
def test_a_bad_option_is_one_line_and_spares_the_old_file(option, tmp_path, capsys):
    (path := tmp_path / "s.ubx").write_text("old")
    assert main(["simulate", str(path), option]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert option.split("=")[0] in line
    assert path.read_text() == "old"


@pytest.mark.parametrize("as_base", [False, True])
def test_only_its_own_logs_are_replaced_unless_forced(as_base, tmp_path, capsys):
    paths = [tmp_path / "s.ubx", tmp_path / "s.rtcm3"]
    command = ["simulate", str(paths[0]), "--base", str(paths[1]), "--duration", "1"]
    assert main(command) == main(command) == 0
    real = shared_file(
        "formats/trimble_msm_2021-08-09.rtcm3" if as_base else "logs/f9p_rawonly_2026_manchester.ubx"
    )
    paths[as_base].write_bytes(real.read_bytes())
    assert main(command) == 2
    assert "--force" in capsys.readouterr().err
    assert paths[as_base].read_bytes() == real.read_bytes()
    assert sorted(tmp_path.iterdir()) == sorted(paths)
    assert main([*command, "--force"]) == 0
    assert b"raimd simulate" in paths[as_base].read_bytes()


def test_a_log_from_before_the_mark_is_still_known_as_its_own(tmp_path):
    (path := tmp_path / "s.ubx").write_bytes(
        next(SimulatedReceiver(Scenario(ephemeris_burst=False)).epochs())
    )
    assert main(["simulate", str(path), "--duration", "1"]) == 0


def test_one_file_cannot_be_both_logs(tmp_path):
    assert main(["simulate", str(tmp_path / "s"), "--base", str(tmp_path / "." / "s"), "--force"]) == 2
