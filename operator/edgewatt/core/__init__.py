"""Every decision of the operator. Pure: `reconcile.py` is the way in."""
