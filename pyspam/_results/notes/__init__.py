"""The checks behind the notes and warnings of a fit. `_results/checks.py` lists and runs them."""
