"""The PlacementPlan resource: its schema, its checks, and the problem that it states."""
