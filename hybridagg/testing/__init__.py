"""Property tests for a load, a scenario or a scheme, and hypothesis strategies for your own."""

from hybridagg.testing.report import Report
from hybridagg.testing.strategies import loads, scenarios
from hybridagg.testing.verification import verify

__all__ = ["Report", "loads", "scenarios", "verify"]
