"""Every decision of the operator. Pure: start at `reconcile.py`."""
