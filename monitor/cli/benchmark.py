"""`raimd benchmark`: whether this machine keeps up."""

from typing import Annotated

from typer import Option

from monitor.cli.common import options
from monitor.settings.loading import load_settings

_QUIET_EPOCHS_PER_SEARCH = 12
_PROCESSOR_SHARE = 0.5  # the rest of the core is for the port, the broker and other work


def benchmark(
    config: options.ConfigOption = None,
    profile: options.ProfileOption = None,
    method: options.MethodOption = None,
    epochs: Annotated[int, Option(metavar="N", min=20, max=20_000, help="How many to time.")] = 300,
) -> None:
    """Time the monitor on this machine, with a simulated receiver."""
    from monitor.simulate.timing import time_exclusion_searches, time_quiet_epochs

    settings = load_settings(config, {"profile": profile, "method": method})
    quiet = time_quiet_epochs(settings, epochs)
    print(f"Simulated receiver, two bands, {quiet.satellites:.0f} satellites used, method {settings.method}.")
    print(f"One epoch, bytes to JSON: median {quiet.median_ms:.1f} ms, 99% {quiet.percentile_99_ms:.1f} ms")
    search = time_exclusion_searches(settings, epochs // _QUIET_EPOCHS_PER_SEARCH)
    print(f"An epoch with a new fault: median {search.median_ms:.1f} ms, longest {search.longest_ms:.1f} ms")
    print(f"Half of one core keeps up with {1000 * _PROCESSOR_SHARE / quiet.median_ms:.1f} epochs a second.")
