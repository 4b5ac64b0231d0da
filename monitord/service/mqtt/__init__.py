"""The broker: one persistent session, with acknowledgement after commit."""
