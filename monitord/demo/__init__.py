"""A simulated plant and an embedded broker, for `monitord demo`."""
