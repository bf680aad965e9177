"""Puts earbeat on a Pi, and fetches its recordings."""
