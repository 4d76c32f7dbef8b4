"""Fits of a Dask frame against fits in memory, on the local scheduler and on two processes."""

import logging
import os
import pickle
from contextlib import suppress
from itertools import pairwise

import dask
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_allclose

import pyspam
from pyspam import SpamError, spam
from tests.direct import simulate

FORMULA = "y ~ s(x0) + s(x1, df='auto') + s(x2, bs='cos') + x3 + g + ti(x3, x4) + offset(o)"
OPTIONS = {"weights": "w", "n_lam": 6, "tol": 1e-8}
CUTS = [0, 0, 3, 250, 250, 590, 600]


def make(family="gaussian", n=600):
    rng = np.random.default_rng(1)
    data = simulate(n, 5, family).assign(
        g=rng.choice(["b", "c"], n), w=rng.integers(0, 4, n), o=0.2 * rng.normal(size=n)
    )
    data.loc[n - 8 :, "g"] = "a"  # in the last partition only
    data.loc[:2, "x0"] = np.nan  # all of one partition
    return data


def partitioned(data, cuts=CUTS):
    parts = [data.iloc[a:b] for a, b in pairwise(cuts)]
    return dd.from_delayed([dask.delayed(part) for part in parts], meta=data.iloc[:0])


def assert_same_path(found, expected):
    pd.testing.assert_frame_equal(found.path, expected.path, rtol=1e-6)
    assert_allclose(found.norms, expected.norms, atol=1e-6)


@pytest.fixture(scope="module")
def cluster():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": logging.CRITICAL,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(cluster):
    with cluster.as_current(), dask.config.set(scheduler=cluster.get):
        yield cluster


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_path_on_a_cluster_equals_the_path_in_memory(client, family):
    data = make(family)
    found, expected = (
        spam(FORMULA, d, family=family, **OPTIONS) for d in (partitioned(data), data)
    )
    assert_same_path(found, expected)
    assert found.summary().notes == expected.summary().notes
    assert_allclose(found.params, expected.params, atol=1e-6)


def test_folds_run_on_the_cluster_through_joblib(client):
    data = simulate()
    expected = spam("y ~ s(.)", data, select="cv", n_lam=5)
    with get_task_stream(client) as tasks, joblib.parallel_config(backend="dask"):
        found = spam("y ~ s(.)", data, select="cv", n_lam=5)
    assert tasks.data
    assert_same_path(found, expected)


# Last on the cluster, which may stay a worker short.
def test_killing_a_worker_changes_nothing(client, tmp_path):
    def read(part):
        # Whichever worker is the first to reach the tenth reading dies in the middle of it.
        with open(tmp_path / "reads", "ab") as reads:
            reads.write(b".")
            is_due = reads.tell() >= 10
        if is_due:
            # Only one worker can make the file. If both died, none would be left to finish.
            with suppress(FileExistsError):
                (tmp_path / "killed").touch(exist_ok=False)
                os._exit(1)
        return part

    data = make()
    frame = dd.from_pandas(data, npartitions=4)
    found = spam(FORMULA, frame.map_partitions(read, meta=frame.head(0)), **OPTIONS)
    assert (tmp_path / "killed").exists()
    assert_same_path(found, spam(FORMULA, data, **OPTIONS))


@pytest.mark.parametrize(
    "options", [{"relax": True}, {"na_action": "indicator"}, {"penalty": {"x3": 0}}]
)
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_options_on_the_local_scheduler(options, family):
    data, formula = make(family), "y ~ s(x0) + s(x1) + x3 + g"
    data.loc[100:140, "x0"] = np.nan
    if family == "binomial":  # sorted, so that most partitions see one label only
        data = data.sort_values("y").assign(y=lambda d: d.y.map({0: "no", 1: "yes"}))
    options = OPTIONS | options | {"family": family, "n_lam": 3}
    assert_same_path(spam(formula, partitioned(data), **options), spam(formula, data, **options))


def test_holdout_and_lazy_predictions_from_parquet(tmp_path):
    data, validation = make(), make(n=200).iloc[::-1]
    dd.from_pandas(data, npartitions=3).to_parquet(tmp_path / "data")
    frame, options = dd.read_parquet(tmp_path / "data"), OPTIONS | {"select": "holdout"}
    expected = spam(FORMULA, data, validation=validation, **options)
    for rows in (validation, dd.from_pandas(validation, npartitions=2)):
        found = spam(FORMULA, frame, validation=rows, **options)
        assert_same_path(found, expected)
    lazy = found.predict(partitioned(data))
    assert isinstance(lazy, dd.Series)
    assert_allclose(lazy.compute(), expected.predict(data), atol=1e-6)
    terms = expected.predict(frame, "terms").compute()
    pd.testing.assert_frame_equal(terms, expected.predict(data, "terms"), check_column_type=False)
    assert_allclose(found.resid.compute(), expected.resid, atol=1e-6)
    assert_allclose(found.fittedvalues.compute(), expected.fittedvalues, atol=1e-6)
    found.save(tmp_path / "fit.json")
    for other in (pyspam.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(found))):
        assert str(other.summary()) == str(found.summary())


@pytest.mark.parametrize(("family", "most"), [("gaussian", 2), ("binomial", 10)])
def test_beyond_the_sample_the_bases_still_cover_all_rows(family, most, caplog):
    data = make(family, 120_000).assign(rare=0.0)
    data.loc[[70_000, 70_001], "rare"] = 1.0
    formula, frame = "y ~ s(., bs='cos', df=4) - o - w", dd.from_pandas(data, npartitions=9)
    with caplog.at_level(logging.DEBUG, "pyspam"):
        found = spam(formula, frame, family=family, n_lam=20, tol=1e-3)
    expected = spam(formula, data, family=family, n_lam=20, tol=1e-8)
    assert_allclose(found.norms, expected.norms, atol=2e-3)
    assert 2 <= len(caplog.records) <= most
    assert "Constant" not in str(found.summary())
    knotted = [spam("y ~ s(x0)", frame, lam=0, seed=seed).deviance for seed in (0, 0, 1)]
    assert knotted[0] == knotted[1] != knotted[2]


def test_a_wide_gaussian_path_takes_its_gram_matrix_in_parts():
    data = pyspam.datasets.make_additive(300, 400)
    options = {"n_lam": 8, "lam_min_ratio": 0.02, "tol": 1e-8}
    found = spam("y ~ s(., df=3)", dd.from_pandas(data, npartitions=2), **options)
    assert_same_path(found, spam("y ~ s(., df=3)", data, **options))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ s(x0, bs='ll')", {}, r"s\(x0\) has bs='ll'"),
        ("y ~ s(x0)", {"select": "cv"}, "Cross-validation"),
        ("y ~ s(x0)", {"weights": np.ones(600)}, "weights must be a column"),
        ("y ~ scale(x1)", {}, "scale in"),
        ("y ~ I(x1 - x1.skew())", {}, "skew"),
        ("y ~ s(x9)", {}, "no column 'x9'"),
        ("y ~ s(x0)", {"na_action": "raise"}, "missing in x0"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(formula, options, message):
    with pytest.raises(SpamError, match=message):
        spam(formula, partitioned(make()), **options)


def test_kinds_of_columns_that_the_first_rows_do_not_show():
    data = make(n=12_000).assign(k=np.arange(12_000) // 2000)
    data["g"] = data.g.astype(object).mask(data.index < 6000)
    with dask.config.set({"dataframe.convert-string": False}):
        frame = dd.from_pandas(data, npartitions=2).astype({"k": "category"})
        found = spam("y ~ k + g", frame, lam=0)
    assert_allclose(found.params, spam("y ~ C(k) + g", data, lam=0).params)


def test_a_level_that_the_survey_cannot_hold_is_refused():
    ids = pd.DataFrame({"k": 2**60 + 1001 * (np.arange(60) % 3), "y": np.arange(60.0)})
    parts = [dask.delayed(part) for part in (ids, ids.astype(float))]
    with pytest.raises(SpamError, match="k has the level"):
        spam("y ~ C(k)", dd.from_delayed(parts, verify_meta=False))


def test_rare_values_keep_their_degrees_of_freedom():
    data = pd.DataFrame({"k": 0.0, "y": np.random.default_rng(0).normal(size=300_000)})
    data.loc[::15_000, "k"] = np.arange(1.0, 21.0)
    found, expected = (
        spam("y ~ s(k)", d, lam=0) for d in (dd.from_pandas(data, npartitions=3), data)
    )
    assert_same_path(found, expected)


def test_a_huge_signal_does_not_drown_the_deviance():
    data = make().assign(y=lambda d: d.y + 1e8 * d.x3)
    options = {"penalty": {"x3": 0}, "lam": [0.3, 0.03], "tol": 1e-9}
    found, expected = (spam("y ~ x3 + s(x1)", d, **options) for d in (partitioned(data), data))
    assert_allclose(found.path["deviance"], expected.path["deviance"], rtol=1e-5)


def test_lazy_classes_can_be_written(tmp_path):
    data = make("binomial")
    fit = spam("y ~ s(x0)", data, family="binomial")
    fit.predict(partitioned(data), "class").to_frame("class").to_parquet(tmp_path)
    assert_allclose(pd.read_parquet(tmp_path)["class"].astype(float), fit.predict(data, "class"))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_a_constant_response_with_a_varying_offset_has_the_null_model_of_memory(family):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=300), "shift": rng.normal(size=300), "trials": 2})
    data["y"] = 0.5 if family == "binomial" else 1.0
    options = {"family": family, "weights": "trials", "n_lam": 3}
    lazy = spam("y ~ x + offset(shift)", dd.from_pandas(data, npartitions=3), **options)
    assert_allclose(
        lazy.null_deviance, spam("y ~ x + offset(shift)", data, **options).null_deviance
    )


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_whole_path_shares_a_few_passes_and_is_optimal(family, caplog):
    n = 150_000
    data = simulate(n, 4, family).assign(
        g=pd.Categorical(np.random.default_rng(0).geometric(0.5, n))
    )
    formula = "y ~ s(x0, knots=[-1, 0, 1]) + poly(x1, 2) + x2 + x3 + g"
    with caplog.at_level(logging.DEBUG, "pyspam"):
        found = spam(formula, dd.from_pandas(data, 3), family=family, n_lam=50, tol=0.01)
    assert len(caplog.records) <= 10
    expected = spam(formula, data, family=family, n_lam=50, tol=1e-6)
    objectives = [
        fit.path["deviance"] / (2 * n) + fit.path["lam"] * fit.norms.sum(axis=1)
        for fit in (found, expected)
    ]
    assert_allclose(*objectives, rtol=1e-4)


def test_a_step_that_the_shared_passes_leave_is_solved_on_its_own(monkeypatch):
    monkeypatch.setattr("pyspam._fit.dask.lockstep._MOST_ROUNDS", 0)
    data = make("binomial")
    found = spam(FORMULA, partitioned(data), family="binomial", **OPTIONS)
    assert_same_path(found, spam(FORMULA, data, family="binomial", **OPTIONS))
