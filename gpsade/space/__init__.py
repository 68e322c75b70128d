"""Where the search may go: the bounds and their units, and the cheap constraints."""

from .box import Space

__all__ = ["Space"]  # pickled Results name it here
