"""What a model is: its family and link, its curves, and its path of fits."""
