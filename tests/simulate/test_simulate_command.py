import pytest

from drivers.records import RawEpoch
from drivers.wire.decoder import Decoder
from monitor.cli.main import main


def epochs_of(path):
    return [record for record in Decoder().feed(path.read_bytes()) if isinstance(record, RawEpoch)]


def test_the_options_shape_the_log_and_the_truth_is_printed(tmp_path, capsys):
    options = "--duration 2 --rate 5 --systems e,g --at -33.9,151.2,40 --start 2024-01-07T01:00+01:00"
    assert main(["simulate", str(tmp_path / "s.ubx"), *options.split(), "--inject", "R01:step=5@1"]) == 0
    epochs = epochs_of(tmp_path / "s.ubx")
    assert [(e.week, e.tow_s) for e in epochs] == [(2296, pytest.approx(18 + n / 5)) for n in range(10)]
    assert {observation.satellite[0] for observation in epochs[0].observations} == {"G", "E"}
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
    ],
)
def test_a_bad_option_is_one_line_and_spares_the_old_file(option, tmp_path, capsys):
    (path := tmp_path / "s.ubx").write_text("old")
    assert main(["simulate", str(path), option]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert option.split("=")[0] in line
    assert path.read_text() == "old"
