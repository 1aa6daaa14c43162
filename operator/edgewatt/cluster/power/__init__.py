"""Switching machines off and on. Each one's EdgeNode names its driver."""
