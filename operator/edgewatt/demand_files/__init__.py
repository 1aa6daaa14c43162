"""Demand files, as people really save them, into requests per slot. `trace.py` is the way in."""
