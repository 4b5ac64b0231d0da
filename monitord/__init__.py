"""Forecasts of staying within limits, from MQTT telemetry.

The public interface is the command line, the configuration, and what the daemon publishes.
The only public Python name is `__version__`; every submodule is internal and may change.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
