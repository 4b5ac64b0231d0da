"""The configuration file: its tables, and how it is loaded."""

from monitord.config.load import load_config
from monitord.config.root import Config

__all__ = ["Config", "load_config"]
