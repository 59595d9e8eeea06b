"""A user's own model needs no private name."""

import numpy as np
import pymc as pm
import pytest

from strucbayes import datasets
from strucbayes.inference import Declaration, KernelStep
from strucbayes.models import Check, Checks, FatigueCurve, MisfitWarning, Model, compare_priors, load
from strucbayes.reports import write_report

READINGS = np.random.default_rng(1).normal(3, 1, 200)


class Gauge(Model):
    def __init__(self, readings, priors=None):
        self.readings, self.priors = readings, priors or {"sd": 10.0}

    def declare(self):
        pm.Normal("reading", pm.Normal("mean", 0, self.priors["sd"]), 1, observed=self.readings)


class Conjugate(KernelStep):
    def __init__(self, gauge):
        super().__init__(Declaration(gauge.pymc_model), ["mean"])
        self.total, self.precision = gauge.readings.sum(), len(gauge.readings) + gauge.priors["sd"] ** -2

    def sweep(self, state):
        state["mean"] = self.rng.normal(self.total / self.precision, self.precision**-0.5)


class QuickGauge(Gauge):
    def make_steps(self, sampler):
        return [Conjugate(self)]

    def arguments(self):
        return {"readings": self.readings, "priors": self.priors}


@pytest.mark.arviz
def test_declare_alone_is_fitted_checked_compared_and_reported(tmp_path):
    weak, wrong = Gauge(READINGS), QuickGauge(READINGS, {"sd": 0.05})
    weak.fit(chains=2, cores=1, random_seed=1, progressbar=False)
    assert weak.summary().loc["mean", "mean"] == pytest.approx(READINGS.mean(), abs=0.02)
    assert weak.check().status == "passed"
    with pytest.warns(MisfitWarning, match="mean of the standardised residuals"):
        wrong.fit(random_seed=1)
    assert compare_priors({"wrong": wrong, "weak": weak}).index[0] == "weak"
    assert wrong.prior_sensitivity().loc["mean", "diagnosis"] == "the prior and the data both pull"
    assert weak.prior_sensitivity().loc["mean", "diagnosis"] == "not sensitive to the prior"

    assert write_report(wrong, tmp_path / "report.html").headline.startswith("Do not rely on this answer")
    assert write_report(weak, tmp_path / "report.html").headline.startswith("With 95 %")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("<h1>Gauge", "Converged", "Checks passed", "mean ~ Normal(0, 10)"))
    with pytest.raises(ValueError, match=r"needs a method arguments\(\)"):
        weak.save(tmp_path / "fit.nc")


def test_the_hooks_give_steps_saving_and_edits(tmp_path):
    model = QuickGauge(READINGS)
    model.fit(random_seed=1, check=False)
    model.priors["sd"] = 0.05
    model.save(tmp_path / "fit.nc")
    assert load(tmp_path / "fit.nc").priors == {"sd": 10.0}
    model.fit(random_seed=1, check=False)
    assert model.summary().loc["mean", "mean"] == pytest.approx(READINGS.sum() / 600, abs=0.005)


def test_a_subclass_with_the_earlier_hooks_still_works():
    class Earlier(Model):
        readings, priors = READINGS, {"sd": 10.0}

        def _declare(self):
            Gauge.declare(self)

        def _steps(self, sampler):
            return [Conjugate(self)]

    assert Earlier().fit(random_seed=1, check=False).posterior["mean"].shape == (4, 1000)


def test_our_steps_refuse_a_subclass_that_changes_the_declaration():
    class Pulled(FatigueCurve):
        def declare(self):
            super().declare()
            pm.Potential("pull", -(pm.modelcontext(None)["coef"][1] ** 2))

    class Replaced(FatigueCurve):
        def declare(self):
            pm.Normal("sigma2")

    tests = datasets.astm_e739()
    for kind, words in ((Pulled, "'pull' involves"), (Replaced, "replaces the PyMC model")):
        with pytest.raises(ValueError, match=words):
            kind(tests.strain, tests.cycles).steps()
    pulled = Pulled(tests.strain, tests.cycles)
    pulled.fit(random_seed=1, check=False)
    plain = FatigueCurve(tests.strain, tests.cycles).fit(random_seed=1, check=False)
    assert pulled.idata.posterior["coef"][..., 1].mean() > plain.posterior["coef"][..., 1].mean() + 0.005


def test_a_default_fit_draws_until_it_has_converged_and_an_explicit_one_does_not():
    class Sticky(Conjugate):
        def sweep(self, state):
            if self.rng.random() < 0.1:
                super().sweep(state)

    class Slow(Gauge):
        def make_steps(self, sampler):
            return [Sticky(self)]

    model, again = Slow(READINGS), Slow(READINGS)
    model.fit(random_seed=1, check=False)
    assert model.convergence()
    assert 1000 < model.settings["draws"] <= 8000
    again.fit(**model.settings, check=False)
    assert again.summary().equals(model.summary())
    with pytest.warns(UserWarning, match="Not converged"):
        assert again.fit(1000, random_seed=1, check=False).posterior.sizes["draw"] == 1000


@pytest.mark.parametrize(
    ("p_value", "matters", "status"),
    [(0.001, True, "failed"), (0.001, False, "passed"), (0.3, True, "passed"), (np.nan, True, "cannot tell")],
)
def test_a_check_fails_only_if_unlikely_and_material(p_value, matters, status):
    checks = Checks([Check.judge("bend", p_value, matters=matters, seen="It bends.", advice="Use a curve.")])
    assert (checks.status, checks["bend"].status, bool(checks)) == (status, status, status != "failed")
    assert ("Use a curve." in checks.message) == (status == "failed")


def test_cannot_tell_and_not_run_never_read_as_all_clear():
    passed = Check("bend", "passed", "It is straight.")
    unsure = Checks([passed, Check.cannot_tell("tail", "Too few."), Check.not_run("rival")])
    assert unsure.message.startswith("Cannot tell")
    assert all(words in unsure.message for words in ("tail", "bend", "Not run: rival"))
    assert Checks([Check.not_run("rival")]).status == "cannot tell"
