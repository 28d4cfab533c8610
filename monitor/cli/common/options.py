"""The options that `run` and `replay` share."""

from pathlib import Path
from typing import Annotated

from typer import Option

from drivers.errors import UsageError
from monitor.gnss.frames import Place
from monitor.settings.loading import config_path
from monitor.settings.sources import OPTIONS
from monitor.settings.typed.positions import EXAMPLES, PositionError, position_from_text

ConfigOption = Annotated[
    Path | None,
    Option(
        "--config",
        metavar="FILE",
        callback=lambda value: config_path(value),
        help="TOML settings. Options and RAIMD_* variables override them.",
    ),
]
MqttOption = Annotated[
    str | None,
    Option("--mqtt", metavar="URL", help="mqtt://HOST, mqtts://HOST, or embedded for the built-in broker."),
]
NameOption = Annotated[str | None, Option("--name", metavar="NAME", help="The receiver's name in topics.")]
ProfileOption = Annotated[
    str | None, Option("--profile", metavar="PROFILE", help="Risks, priors and limits. Default: ground.")
]
MethodOption = Annotated[
    str | None, Option("--method", metavar="METHOD", help="Estimator, detector and bound. Default: ib-odo.")
]
HalOption = Annotated[str | None, Option("--hal", metavar="METRES", help="Horizontal alert limit, or none.")]
ValOption = Annotated[str | None, Option("--val", metavar="METRES", help="Vertical alert limit, or none.")]
FixedAtOption = Annotated[
    str | None,
    Option(
        "--fixed-at",
        metavar="LAT,LON,HEIGHT",
        help="The antenna does not move: a position that leaves this place is a fault.",
    ),
]
JsonOption = Annotated[
    bool, Option("--json", help="One report per line on standard output, and nothing else there.")
]
ForceOption = Annotated[bool, Option("--force", help="Overwrite a file of another kind.")]
NavOption = Annotated[
    list[Path] | None,
    Option("--nav", metavar="FILE", help="Extra ephemerides from a navigation file; may be repeated."),
]


def parse_place(text: str, option: str) -> Place:
    try:
        return Place(*position_from_text(text))
    except PositionError as error:
        raise UsageError(f"{option} {text[:60]!r} is no position: {error}. Write {EXAMPLES}") from None


def shared_overrides(**options: str | None) -> dict[str, object]:
    """The `overrides` of `load_settings`, from options given by name, such as `hal="40"`."""
    return {OPTIONS[option.replace("_", "-")]: text for option, text in options.items()}
