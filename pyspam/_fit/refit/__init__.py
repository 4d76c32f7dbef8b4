"""An unpenalised fit of given terms, with its covariance and a test of each term."""
