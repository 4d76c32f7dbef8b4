"""The noise of a gaussian response: how its spread varies.

residuals   the residuals of an adaptive fit, as large as the noise itself
screen      which terms might move the spread, from one pass over the design
spread      the sparse additive model of the log standard deviation
"""
