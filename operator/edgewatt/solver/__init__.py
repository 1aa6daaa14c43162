"""Answers the core's solves with the planner, for the operator and the simulation alike."""
