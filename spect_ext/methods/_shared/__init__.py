"""The steps that only methods share."""
