"""Turns what users pass into plain values, or refuses it with the cause."""
