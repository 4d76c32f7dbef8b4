import io
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, rc_context
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

from pyspam import SpamError, SpamWarning, datasets, load, spam
from tests.direct import simulate
from tests.results.test_saving import EVERY_TERM, make


def test_curves_bands_and_residuals_are_the_fit():
    data = simulate()
    refit = spam("y ~ s(x0) + s(x1)", data).refit()
    axes = refit.plot(residuals=True, level=0.9).axes
    assert axes[0].get_ylim() == axes[1].get_ylim()
    for ax in axes:
        label, (x, y) = ax.get_ylabel(), ax.lines[0].get_data()
        new = data.sample(len(x), replace=True).assign(**{ax.get_xlabel(): x})
        expected = refit.predict(new, "terms", interval="confidence", level=0.9)[label]
        assert_allclose(y, expected["fit"])
        band, dots = ax.collections
        assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(expected["upper"].max())
        assert_allclose(dots.get_offsets()[:, 1], refit.predict(type="terms")[label] + refit.resid)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_every_term_is_drawn_also_after_loading(family, tmp_path):
    fit = spam(EVERY_TERM, make(family), family=family, lam=0.005, na_action="indicator")
    fit.save(tmp_path / "fit.json")
    for figure in (fit.plot(residuals=True), load(tmp_path / "fit.json").plot()):
        figure.canvas.draw()
        named = {text for ax in figure.axes for text in (ax.get_ylabel(), ax.get_title())}
        assert set(fit.selected) <= named
    assert len(fit.plot_diagnostics().axes) == 4


def test_dates_are_dates_and_names_are_text():
    data = simulate().assign(t=lambda d: pd.Timestamp("2020") + pd.to_timedelta(d.x0 * 99, "D"))
    data[r"$\frac$"] = np.where(data.x2 > 0, r"$\bad{$", "_b")
    fit = spam(r"y ~ s(t) + `$\frac$` + s(x1, by=`$\frac$`)", data, lam=0.01)
    for figure in (fit.plot(), fit.plot_path()):
        figure.canvas.draw()  # mathematics this bad would raise
    assert dates.num2date(fit.plot("s(t)").axes[0].get_xlim()[0]).year == 2019


def test_control_characters_do_not_spoil_an_svg():
    rows = simulate(p=4)
    data = rows.rename(columns={"x0": "a\x1b", "x1": "b\x01", "x2": "c\x08", "y": "y\x02"})
    data["g\x7f\x03"] = np.where(rows.x3 > 0, "u\x00", "v\ufffe")
    a, b, c, g = "`a\x1b`", "`b\x01`", "`c\x08`", "`g\x7f\x03`"
    terms = f"s({a}) + {g} + s({b}, by={g}) + s({c}, by={a}) + {a}:{b}:{c}:{g}"
    fit = spam(f"`y\x02` ~ {terms}", data, lam=1e-4)
    assert len(fit.selected) == 5
    for figure in (fit.plot(), fit.plot_path(), fit.plot_diagnostics()):
        svg = io.BytesIO()
        with rc_context({"svg.fonttype": "none"}):
            figure.savefig(svg, format="svg")
        assert "?" in "".join(ElementTree.fromstring(svg.getvalue()).itertext())


def test_dates_beyond_the_calendar_are_drawn_as_days():
    data = simulate()
    data["t"] = np.datetime64("9990-01-01", "s") + (data.x0 * 3e8).to_numpy().astype("m8[s]")
    figure = spam("y ~ s(t)", data).plot()
    figure.canvas.draw()
    assert figure.axes[0].get_xlabel() == "t (days)"


def test_many_terms_are_cut_to_the_largest():
    fit = spam("y ~ .", datasets.make_additive(600, 300), lam=1e-5)
    figure = fit.plot()
    assert [ax.get_ylabel() for ax in figure.axes] == list(fit.terms["norm"].nlargest(16).index)
    assert f"of {len(fit.selected)} selected" in figure.get_suptitle()


@pytest.mark.parametrize("x", ["norm", "lam"])
def test_path_labels_do_not_overlap(x):
    fit = spam("y ~ s(.)", datasets.make_additive())
    figure = fit.plot_path(x, labels=40)
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) > 10
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_the_criterion_is_drawn_on_given_axes():
    fit, (figure, ax) = spam("y ~ s(.)", simulate(), select="cv", n_lam=9), plt.subplots()
    assert fit.plot_criterion(ax=ax) is figure
    assert_allclose(ax.lines[0].get_ydata(), fit.path["cv"])
    assert_allclose(np.ptp(ax.collections[0].get_segments(), axis=1)[:, 1], 2 * fit.path["cv_se"])
    assert ax.lines[1].get_xdata()[0] == fit.lam
    with pytest.raises(SpamError, match="ax= takes one term"):
        fit.plot(ax=ax)
    with pytest.raises(SpamError, match="no holdout loss"):
        fit.plot_criterion("holdout")


@pytest.mark.parametrize("lam", [99.0, 0.0, [99.0, 0.1, 0.0]])
def test_short_and_empty_paths_are_drawn(lam):
    fit = spam("y ~ s(x0)", simulate(), lam=lam)
    for figure in (fit.plot(), fit.plot_path(), fit.plot_path("lam"), fit.plot_criterion()):
        figure.canvas.draw()
        assert len(figure.axes) == 1


def test_a_far_outlier_is_noted_and_does_not_set_the_scale():
    data = simulate()
    data.loc[0, "x0"] = 1e6
    fit = spam("y ~ s(x0) + s(x1)", data).refit()
    assert np.ptp(fit.plot().axes[0].get_ylim()) < 5 * np.ptp(data.y)
    assert any("far outlier" in note and "s(x0)" in note for note in fit.summary().notes)


def test_a_level_without_events_does_not_flatten_the_other_panels():
    data = simulate(600, family="binomial").assign(g=np.tile(list("abc"), 200))
    data.loc[data.g == "a", "y"] = 0.0
    with pytest.warns(SpamWarning):
        refit = spam("y ~ s(x0) + x2 + g", data, family="binomial", lam=0).refit()
    panels = {panel.get_ylabel(): panel for panel in refit.plot().axes}
    assert panels["s(x0)"].get_ylim() == panels["x2"].get_ylim()
    assert np.ptp(panels["x2"].get_ylim()) < 10
    assert np.ptp(panels["g"].get_ylim()) < 100
    assert [panel.get_title("right") for panel in panels.values()] == ["own scale", "", ""]


def test_the_key_to_the_bin_means_lies_outside_its_panel():
    figure = spam("y ~ s(x0)", simulate()).plot_diagnostics()
    figure.canvas.draw()
    panel = figure.axes[3]
    assert panel.get_legend().get_window_extent().y0 >= panel.get_window_extent().y1 - 1
