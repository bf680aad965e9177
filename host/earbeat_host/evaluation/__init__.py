"""Scores methods and models on datasets."""
