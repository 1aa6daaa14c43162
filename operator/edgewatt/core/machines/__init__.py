"""Whether each machine is wanted, and so open, closed or off. Start at `decide.py`."""
