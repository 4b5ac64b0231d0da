"""Series, systems and alerts. No I/O and no clock: the caller passes the time in."""
