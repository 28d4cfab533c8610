"""`raimd calibrate`: the error model of one antenna at one site."""

import sys
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from drivers.errors import UsageError
from drivers.files.outfile import replacing
from drivers.host.extras import require_extra
from drivers.host.terminal import printable
from monitor.cli import options
from monitor.cli.log_files import open_inputs, with_progress
from monitor.cli.progress import progress_bar
from monitor.gnss.frames import Place
from monitor.settings.loading import load_settings
from monitor.settings.monitoring import MonitoringSettings
from monitor.study.calibration.calibration import Calibration, calibrated
from monitor.study.calibration.samples import MAX_SAMPLES, Sampler
from monitor.study.calibration.writing import check_replaceable, result_text, settings_text
from monitor.study.replay import playback

_IMAGE_SUFFIXES = (".png", ".svg", ".pdf")


def calibrate(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="UBX logs or RINEX 3 files of a fixed antenna; a day is best."),
    ],
    fixed_at: Annotated[
        str | None,
        Option(metavar="LAT,LON,HEIGHT", help="The antenna's position. Default: estimated from the logs."),
    ] = None,
    out: Annotated[Path, Option(metavar="FILE.toml", help="The settings file to write.")] = Path(
        "calibration.toml"
    ),
    plot: Annotated[
        Path | None,
        Option(metavar="FILE.png", help="The plot: PNG, SVG or PDF. Default: beside the settings."),
    ] = None,
    config: options.ConfigOption = None,
    nav: options.NavOption = None,
) -> None:
    """Fit the error model to your own antenna and site, and write it as a settings file."""
    settings = load_settings(config, options.shared_overrides(fixed_at=fixed_at))
    plot = _plot_path(plot, out)
    check_replaceable(out)
    inputs = [*files, *(nav or ())]
    with ExitStack() as stack:
        settings_file = stack.enter_context(replacing(out, inputs=inputs))
        plot_file = stack.enter_context(replacing(plot, inputs=inputs)) if plot else None
        calibration = _calibration(settings, files, nav or [])
        settings_file.write(settings_text(calibration).encode())
        if plot and plot_file:
            from monitor.study.calibration.plot import write_plot

            write_plot(calibration, plot_file, plot.suffix[1:].lower())
    print(result_text(calibration))
    print(f"\nWrote {out}{f' and {plot}' if plot else ''}. Use it with --config {out}")


def _plot_path(plot: Path | None, out: Path) -> Path | None:
    if out.suffix.lower() != ".toml":
        raise UsageError("--out must be a file name that ends in .toml")
    if plot is None and find_spec("matplotlib") is None:
        print("raimd: no plot is drawn, as matplotlib is missing: install the extra `plot`", file=sys.stderr)
        return None
    plot = plot or out.with_suffix(".png")
    if plot.suffix.lower() not in _IMAGE_SUFFIXES:
        raise UsageError(f"--plot must end in one of {', '.join(_IMAGE_SUFFIXES)}")
    require_extra("matplotlib", "plot", "--plot")
    return plot


def _calibration(settings: MonitoringSettings, files: list[Path], nav: list[Path]) -> Calibration:
    reader, navigation = open_inputs(files, nav)
    place = Place(*settings.checks.fixed_at) if settings.checks.fixed_at else None
    sampler = Sampler(settings, navigation, place)
    with progress_bar("Reading") as show:
        samples = sampler.read(with_progress(reader, reader, show))
    if not sampler.epochs:
        raise playback.no_measurements(reader)
    notes = [f"only the first {MAX_SAMPLES} sampled ranges are used"] if sampler.is_full else []
    for note in (*reader.notes, *notes):
        print(f"raimd: warning: {printable(note)}", file=sys.stderr)
    return calibrated(settings, sampler, samples)
