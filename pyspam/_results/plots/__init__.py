"""Figures. matplotlib is imported only with these modules, when a plot is asked for."""
