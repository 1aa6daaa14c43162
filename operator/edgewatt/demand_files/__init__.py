"""Demand files, as people really save them, into requests per slot."""
