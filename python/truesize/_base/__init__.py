"""Errors, types, checks of arguments, and the handle on the engine."""
