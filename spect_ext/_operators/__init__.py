"""Operators that the methods share: projection, filters and what they are built from."""
