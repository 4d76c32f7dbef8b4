"""Design and response in; a path of fits out."""
