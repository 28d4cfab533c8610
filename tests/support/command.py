"""Running the `raimd` command as a user does."""

import subprocess
import sys

RAIMD = [sys.executable, "-m", "monitor"]


def raimd(*arguments, timeout_s=120, **options):
    command = [*RAIMD, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout_s, check=False, **options)
