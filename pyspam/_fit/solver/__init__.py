"""The regularisation path. Nothing here knows a formula, a frame or a smoother's name."""
