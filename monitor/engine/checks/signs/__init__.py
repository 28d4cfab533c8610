"""Signs of a spoofer's takeover. None proves anything alone; `checks/trust.py` weighs them together."""
