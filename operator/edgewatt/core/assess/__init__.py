"""From what is observed to what it means for the plan: usable nodes and serving replicas."""
