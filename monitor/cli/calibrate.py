"""`raimd calibrate`: the error model of one antenna at one site."""

import re
import sys
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from drivers.errors import UsageError
from drivers.files.outfile import is_among, replacing
from drivers.host.extras import require_extra
from drivers.host.terminal import printable
from monitor.cli import options
from monitor.cli.log_files import expanded, open_inputs, with_progress
from monitor.cli.progress import progress_bar
from monitor.gnss.frames import Place
from monitor.settings.loading import load_settings
from monitor.settings.monitoring import MonitoringSettings
from monitor.study.calibration.calibration import Calibration, calibrated
from monitor.study.calibration.samples import MAX_SAMPLES, Sampler
from monitor.study.calibration.writing import is_calibration, result_text, settings_text
from monitor.study.replay import playback

_IMAGE_SUFFIXES = (".png", ".svg", ".pdf")
_CREATOR = "raimd calibrate"
_MAX_PLOT_BYTES = 1 << 22
# Version 0.1 left no name in its plots, but they have this size and no other maker.
_UNNAMED_PLOT = re.compile(rb"(?s)\x89PNG.{8}IHDR\0\0\x08\x20\0\0\x02\xc0.{0,99}Software\0Matplotlib")


def calibrate(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="UBX logs or RINEX files of a fixed antenna; a day is best."),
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
    force: Annotated[
        bool, Option("--force", help="Overwrite a file that this command did not write.")
    ] = False,
) -> None:
    """Fit the error model to your own antenna and site, and write it as a settings file."""
    settings = load_settings(config, options.shared_overrides(fixed_at=fixed_at))
    plot = _plot_path(plot, out)
    inputs = expanded([*files, *(nav or ())])
    if not force:
        _refuse_to_replace(out, config, plot)
    with ExitStack() as stack:
        settings_file = stack.enter_context(replacing(out, inputs=inputs))
        plot_file = stack.enter_context(replacing(plot, inputs=[*inputs, config, out])) if plot else None
        calibration = _calibration(settings, files, nav or [])
        settings_file.write(settings_text(calibration).encode())
        if plot and plot_file:
            from monitor.study.calibration.plot import write_plot

            write_plot(calibration, plot_file, plot.suffix[1:].lower(), _CREATOR)
    print(result_text(calibration))
    print(f"\nWrote {out}{f' and {plot}' if plot else ''}. Use it with --config {out}")


def _is_own_plot(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_PLOT_BYTES)  # a PDF names its creator last
    except OSError:
        return False
    return _CREATOR.encode() in content or bool(_UNNAMED_PLOT.match(content))


def _refuse_to_replace(out: Path, config: Path | None, plot: Path | None) -> None:
    if config and is_among(out, [config]):
        raise UsageError(f"{out} is also --config: choose another --out, or add --force")
    if out.is_file() and out.stat().st_size and not is_calibration(out):
        raise UsageError(f"{out} holds more than a calibration: choose another --out, or add --force")
    if plot and plot.is_file() and plot.stat().st_size and not _is_own_plot(plot):
        raise UsageError(f"{plot} is not a calibration's plot: choose another --plot, or add --force")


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
