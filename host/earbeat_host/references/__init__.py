"""Chest straps' files: reading them, and laying them on the audio's clock."""
