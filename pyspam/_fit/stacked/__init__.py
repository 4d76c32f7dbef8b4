"""Several curves a term, one for each class, on the solver that otherwise fits one.

The K linear predictors sum to zero, so they are m = K − 1 orthonormal *contrasts* of them. Stacking
those gives the design I ⊗ Ψ over m·n rows, in which a block has m times the coefficients. Its
basis is still orthonormal, and a block's norm is √Σ_k ‖f_k‖² over the classes.
"""
