"""Bounds for one question that was planned in advance. Start with `route.py`."""
