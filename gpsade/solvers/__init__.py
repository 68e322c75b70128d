"""External programs as objectives. None of this imports torch."""
