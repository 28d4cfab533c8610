"""What a user can set, the profiles, and where values come from."""
