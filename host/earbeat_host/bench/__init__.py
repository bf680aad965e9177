"""Measures latency and power. What runs on the rig needs no more than the firmware does."""
