"""Beatcast: crime-hotspot forecasts from calls for service."""

from app import renamed

__version__ = "0.1.0"

renamed.install()
