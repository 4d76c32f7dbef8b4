"""Figures. matplotlib is imported only with these modules, when a plot is asked for.

`terms`, `path` and `diagnostics` make whole figures. Within the first, a `TermView` gives a term's
values, and `curve_panel`, `level_panel` or `surface_panel` draws them.
"""
