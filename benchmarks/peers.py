"""Time one peer on one workload. Runs in the peers' environment: peers.py PEER WORKLOAD.

On the workloads of speed.py, adelie stays to be timed again for each line of standard input.
"""

import json
import sys
import time
import timeit
from functools import partial

import numpy as np
from timing import TURN, best_times
from workloads import FAMILY_WORKLOADS, WORKLOADS, simulate


def orthonormal_splines(x):
    """Return 6-df natural splines of each column, centred, with unit root mean square."""
    n, p = x.shape
    z = np.empty((n, 6 * p), order="F")
    for j, column in enumerate(x.T):
        knots = np.quantile(column, np.linspace(0, 1, 7))
        d = np.maximum(column[:, None] - knots[:-1], 0) ** 3 / (knots[-1] - knots[:-1])
        basis = np.c_[column, d[:, :-1] - d[:, -1:]]
        z[:, 6 * j : 6 * j + 6] = np.linalg.qr(basis - basis.mean(axis=0))[0] * n**0.5
    return z


def adelie(x, y, family):
    import adelie as ad

    if family in ("cox", "multinomial"):
        return adelie_on_other_losses(x, y, family)
    z, p = orthonormal_splines(x), x.shape[1]
    options = {"groups": np.arange(0, 6 * p, 6), "penalty": np.ones(p), "progress_bar": False}
    options |= {"lmda_path_size": 50, "min_ratio": 0.01, "early_exit": False}
    solve = partial(ad.grpnet, z, getattr(ad.glm, family)(y), **options)
    fit = solve()
    beta = fit.betas.toarray()
    eta = beta @ z.T + fit.intercepts[:, None]
    loss = 0.5 * (y - eta) ** 2 if family == "gaussian" else np.logaddexp(0, eta) - y * eta
    objective = loss.mean(axis=1) + fit.lmdas * np.linalg.norm(beta.reshape(50, p, 6), axis=2).sum(
        axis=1
    )
    print(json.dumps({"lam": fit.lmdas.tolist(), "objective": objective.tolist()}), flush=True)
    for _ in sys.stdin:
        calls = {threads: partial(solve, n_threads=threads) for threads in (1, 2)}
        print(min(best_times(calls, 1, seconds=TURN / 2)[0].values()), flush=True)
    return {}


def adelie_on_other_losses(x, y, family):
    """Time one thread. The objective is on pyspam's scale, and so is the λ that is returned."""
    import adelie as ad

    z = orthonormal_splines(x)
    n, p = x.shape
    if family == "cox":
        glm = ad.glm.cox(np.zeros(n), y[:, 0].copy(), y[:, 1].copy(), tie_method="efron")
    else:
        glm = ad.glm.multinomial(np.eye(y.max() + 1)[y])
    options = {"groups": np.arange(0, 6 * p, 6), "penalty": np.ones(p), "progress_bar": False}
    options |= {"lmda_path_size": 50, "min_ratio": 0.01, "early_exit": False, "n_threads": 1}
    solve = partial(ad.grpnet, z, glm, intercept=family != "cox", **options)
    times, fits = best_times({"solve": solve}, rounds=2, clock=time.process_time)
    fit = fits["solve"]
    beta = fit.betas.toarray().reshape(50, 6 * p, -1)
    eta = z @ beta + fit.intercepts.reshape(50, 1, -1)
    if family == "cox":  # no times are tied
        order = np.argsort(-y[:, 0])
        eta = eta[:, order, 0]
        loss = y[order, 1] * (np.logaddexp.accumulate(eta, axis=1) - eta)
    else:
        loss = np.logaddexp.reduce(eta, axis=2) - eta[:, np.arange(n), y]
    lam = fit.lmdas * beta.shape[2]  # adelie divides its loss by the number of classes
    objective = loss.mean(axis=1) + lam * np.linalg.norm(beta.reshape(50, p, -1), axis=2).sum(
        axis=1
    )
    return {"seconds": times["solve"], "lam": lam.tolist(), "objective": objective.tolist()}


def skglm(x, y, family):
    from skglm import GeneralizedLinearEstimator, GroupLasso, datafits, penalties, solvers

    def path(z, y, count):
        p = z.shape[1] // 6
        lam_max = np.linalg.norm((z.T @ (y - y.mean())).reshape(p, 6), axis=1).max() / len(y)
        starts, members = np.arange(0, 6 * p + 1, 6, np.int32), np.arange(6 * p, dtype=np.int32)
        model = GroupLasso(6, warm_start=True)
        if family == "binomial":
            solver = solvers.GroupProxNewton(fit_intercept=True, warm_start=True)
            model = GeneralizedLinearEstimator(
                datafits.LogisticGroup(starts, members), None, solver
            )
        for lam in lam_max * np.geomspace(1, 0.01, 50)[:count]:
            model.alpha = lam
            model.penalty = penalties.WeightedGroupL2(lam, np.ones(p), starts, members)
            model.fit(z, y)

    z = orthonormal_splines(x)
    path(np.asfortranarray(z[:100, :30]), y[:100], 10)  # compiles
    return {"seconds": timeit.timeit(lambda: path(z, y, 50), number=1)}


def pygam(x, y, family):
    """One fit at one smoothing parameter: pyGAM has no sparse path."""
    from pygam import LinearGAM, LogisticGAM

    model = (LinearGAM if family == "gaussian" else LogisticGAM)(n_splines=7)
    return {"seconds": timeit.timeit(lambda: model.fit(x, y), number=1)}


if __name__ == "__main__":
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (12 << 30, 12 << 30))  # fail rather than swap
    peer = {"adelie": adelie, "skglm": skglm, "pygam": pygam}[sys.argv[1]]
    workload = (WORKLOADS | FAMILY_WORKLOADS)[sys.argv[2]]
    print(json.dumps(peer(*simulate(*workload), workload[3])))
