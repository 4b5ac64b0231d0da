"""Replays recorded runs through the engine, and judges what it would have said. No I/O."""
