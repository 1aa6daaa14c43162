"""The core's second world: a cluster on a virtual clock. `simulation.py` is the way in.

Each part keeps the times at which it will next change, so the clock jumps from one to the next.
"""
