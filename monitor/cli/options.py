"""The options that `run` and `replay` share."""

from pathlib import Path
from typing import Annotated

from typer import Option

from drivers.errors import UsageError
from monitor.gnss.frames import Place
from monitor.settings.keys import all_keys
from monitor.settings.sources import OPTIONS
from monitor.settings.values import converted

ConfigOption = Annotated[
    Path | None,
    Option("--config", metavar="FILE", help="TOML settings. Options and RAIMD_* variables override them."),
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
NavOption = Annotated[
    list[Path] | None,
    Option("--nav", metavar="FILE", help="Extra ephemerides from a navigation file; may be repeated."),
]


def parse_place(text: str, option: str) -> Place:
    try:
        place = converted(all_keys()["checks.fixed_at"], text)
    except ValueError:
        place = None
    if not isinstance(place, tuple):
        raise UsageError(
            f"{option} must be LAT,LON,HEIGHT in degrees (±90, ±180) and metres above the ellipsoid "
            f"(-10000 to 100000), as in 44.3998,8.9377,102.5, not {text[:60]!r}"
        )
    return Place(*place)


def shared_overrides(*, fixed_at: str | None = None, **options: str | None) -> dict[str, object]:
    """The `overrides` of `load_settings`, from options given by name, such as `hal="40"`."""
    overrides: dict[str, object] = {OPTIONS[option]: text for option, text in options.items()}
    is_place = fixed_at is not None and fixed_at.lower() != "none"
    overrides["checks.fixed_at"] = tuple(parse_place(str(fixed_at), "--fixed-at")) if is_place else fixed_at
    return overrides
