"""Switching machines off and on. Each Node's annotations name its driver."""
