"""`raimd replay`: the engine over recorded files, then a summary."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, BinaryIO

from msgspec.json import encode
from typer import Argument, Option

from drivers.errors import UsageError
from drivers.files.outfile import HTML, replacing
from drivers.host.extras import require_extra
from drivers.mqtt.topics import check_name
from drivers.records import Record
from monitor.cli import options
from monitor.cli.fault_options import InjectOption, warn_of_unused
from monitor.cli.log_files import open_inputs, with_progress
from monitor.cli.progress import progress_bar
from monitor.engine.engine import Engine, Outcome
from monitor.gnss.navigation.preload import preload as preload_navigation
from monitor.settings.loading import load_settings
from monitor.settings.sections.service import MqttSettings
from monitor.simulate.faults import Injector, parse_injection
from monitor.study.replay import playback
from monitor.study.replay.results import Results
from monitor.study.replay.summary import summarise
from monitor.study.replay.terminal import summary_text

_SPEEDS = (0.001, 1e6)

Output = Callable[[Outcome], None]


def replay(
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE...", help="UBX logs or RINEX 3 files, compressed or not; - is standard input."
        ),
    ],
    config: options.ConfigOption = None,
    profile: options.ProfileOption = None,
    method: options.MethodOption = None,
    hal: options.HalOption = None,
    val: options.ValOption = None,
    fixed_at: options.FixedAtOption = None,
    nav: options.NavOption = None,
    preload: Annotated[bool, Option("--preload", help="Read all ephemerides in the files first.")] = False,
    truth: Annotated[
        str | None, Option(metavar="LAT,LON,HEIGHT", help="The true position, for scoring only.")
    ] = None,
    inject: InjectOption = None,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Also write a page with charts.")] = None,
    json: options.JsonOption = False,
    mqtt: options.MqttOption = None,
    name: options.NameOption = None,
    speed: Annotated[
        float | None, Option(metavar="X", help="1 is the pace of the log. Default: as fast as possible.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Overwrite a file of another kind.")] = False,
) -> None:
    """Run recorded files through the monitor and summarise what it finds."""
    chosen = options.shared_overrides(
        mqtt=mqtt, name=name, profile=profile, method=method, hal=hal, val=val, fixed_at=fixed_at
    )
    settings = load_settings(config, chosen)
    receiver = check_name(settings.name or "replay")
    injector = Injector(map(parse_injection, inject or ()))
    results = Results(
        options.parse_place(truth, "--truth") if truth is not None else None, for_page=bool(report)
    )
    if speed is not None and not _SPEEDS[0] <= speed <= _SPEEDS[1]:
        raise UsageError(f"--speed must be from {_SPEEDS[0]:g} to {_SPEEDS[1]:.0f}; 1 is the pace of the log")

    with ExitStack() as stack:
        page = _open_page(stack, report, [*files, *(nav or ()), config], force) if report else None
        reader, navigation = open_inputs(files, nav or ())
        engine = Engine(settings, receiver=receiver, live=False, navigation=navigation)
        is_gradual = speed is not None or reader.progress[1] is None
        outputs = [results.add, *([_json_lines(flush=is_gradual)] if json else [])]
        summary_file = sys.stderr if json else sys.stdout
        try:
            # A broker named in a daemon's settings file must not hear a replay unasked.
            with _publishing(settings.mqtt if mqtt else None, receiver) as publishers:
                if preload:
                    with progress_bar("Reading ephemerides") as show:
                        preload_navigation(navigation, with_progress(reader.navigation_first(), reader, show))
                with progress_bar("Replaying", wanted=not (json and sys.stdout.isatty())) as show:
                    records = playback.with_epochs_changed(
                        with_progress(reader, reader, show), injector.apply
                    )
                    _play(engine, playback.paced(records, speed) if speed else records, outputs + publishers)
        except KeyboardInterrupt:  # the only way to end an endless pipe
            if results.tally.epochs:
                so_far = summarise(results.tally, reader.counts, reader.notes, preloaded=preload)
                print(f"\nInterrupted. So far:\n{summary_text(so_far)}", file=summary_file)
            raise
        if not results.tally.epochs:
            raise playback.no_measurements(reader)
        summary = summarise(results.tally, reader.counts, reader.notes, preloaded=preload)
        if page:
            from monitor.study.replay.page.document import page_html

            conditions = {
                "Profile": settings.profile,
                "Ephemerides": "read ahead (--preload)" if preload else None,
                "Truth": truth,
                "Injected": ", ".join(inject or ()),
            }
            page.write(page_html(files, conditions, summary, results).encode(errors="replace"))
    print(summary_text(summary), file=summary_file, flush=True)
    warn_of_unused(injector)


@contextmanager
def _publishing(broker: MqttSettings | None, receiver: str) -> Iterator[list[Output]]:
    if broker is None or not broker.url:
        yield []
        return
    from monitor.service.outputs.mqtt.replay_publisher import ReplayPublisher

    with ReplayPublisher(broker, receiver) as publisher:
        yield [publisher.publish]


def _open_page(stack: ExitStack, path: Path, inputs: Sequence[Path | None], force: bool) -> BinaryIO:
    require_extra("matplotlib", "plot", "--report")
    return stack.enter_context(replacing(path, HTML, inputs=inputs, force=force))


def _json_lines(*, flush: bool) -> Output:
    def write(outcome: Outcome) -> None:
        sys.stdout.buffer.write(encode(outcome.report) + b"\n")
        if flush:
            sys.stdout.buffer.flush()

    return write


def _play(engine: Engine, records: Iterable[Record], outputs: Sequence[Output]) -> None:
    for outcome in playback.outcomes(engine, records):
        for output in outputs:
            output(outcome)
    sys.stdout.flush()
