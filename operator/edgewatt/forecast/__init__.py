"""The demand to plan for: written down, or predicted from Prometheus."""
