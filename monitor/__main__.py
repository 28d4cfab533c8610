"""`python -m monitor` is the `raimd` command."""

from monitor.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
