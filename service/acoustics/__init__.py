"""Readings as pure functions of a recording."""
