"""The noise of a gaussian response: how its spread varies, and what shape it has.

residuals   the residuals of an adaptive fit, as large as the noise itself
screen      which terms might move the spread, from one pass over the design
spread      the sparse additive model of the log standard deviation
robust      the fit in which the learned noise also weighs the rows
"""
