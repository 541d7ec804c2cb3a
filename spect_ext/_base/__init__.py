"""Validation, limits, threads, messages and optional imports."""
