"""Optional dependencies."""

from importlib.util import find_spec

from drivers.errors import RaimdError


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Stop with the install command if `module`, which the named extra brings, is missing."""
    if find_spec(module) is None:
        raise RaimdError(f"{purpose} needs {module}: run `pip install '.[{extra}]'` in the raimd checkout")
