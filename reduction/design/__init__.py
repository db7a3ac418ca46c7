"""Controllers and observers that are designed on the reduced network, and judged on the full one."""

from reduction.design.designs import Controller, Observer
from reduction.design.synthesis import controller, observer

__all__ = ["Controller", "Observer", "controller", "observer"]
