"""The window search: one integer program for the slot, solved a few nodes at a time."""
