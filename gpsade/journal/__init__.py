"""A run on disk: the file, and the events that it holds. docs/journal.md gives the format."""

from .file import JournalError

__all__ = ["JournalError"]
