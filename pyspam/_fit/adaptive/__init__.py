"""The adaptive fit: sparse backfitting whose shrinkage is learned from the data.

fit         the stages in order
shapes      the prior covariance of each shape that a term may take, from `processes` for a
            curve and from `compound` for other terms
prior       the sizes, and how terms share their choices
target      the posterior at one set of working weights, packed for the kernel
chain       one Markov chain, run by the kernel `gibbs.sample`
warm_up     local scoring around short runs of a chain
growth      which bases need more knots
pairs       the search for interactions, by `pair_scores`, which become `pair_terms`
sampling    the long chains, and whether they agree
summary     from their draws to curves, bands and findings, with `stand_ins`, and `risk_sets` for
            survival times
ordinary    the terms as a refit needs them
"""
