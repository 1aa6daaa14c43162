"""Demand: users' files, ConfigMaps, Prometheus and prediction."""
