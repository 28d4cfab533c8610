"""The computer that raimd runs on: systemd, the terminal and optional packages."""
