"""Terms and rows in; each term's basis out, laid out for the kernels."""
