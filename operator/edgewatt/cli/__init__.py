"""One module or package for each command. `main.py` is the way in."""
