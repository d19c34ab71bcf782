"""The laws are in `labctl.laws`. Programs may still import them from here."""

from labctl.laws.hysteresis import Backbone, Bilinear, Elastic, Law, Path, Takeda

__all__ = ["Backbone", "Bilinear", "Elastic", "Law", "Path", "Takeda"]
