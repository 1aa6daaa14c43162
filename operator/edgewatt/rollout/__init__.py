"""What to do next to reach a placement without dropping traffic. Pure."""
