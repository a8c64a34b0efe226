"""A model's command: fit, then whatever the flags ask of the fit."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

from .._base.errors import TruesizeError
from .._output.grids import collapsed
from . import flags, results, values
from .flags import given
from .loading import load
from .models import MODELS, Model
from .parser import UsageError
from .report import Comparison, Report

_STUDIES = ("true_size", "power", "stress")
_SECTIONS = {*_STUDIES, "compare", "check", "independence", "placebo"}
_SECTIONS |= {"estimate", "forecast", "simulate", "table"}
_PLACEBO_TEST_OPTIONS = ("draws", "seed", "threads", "resample")
_SIMULATION = ("draws", "seed", "threads", "errors")


def run(settings: dict[str, Any]) -> Report:
    model = MODELS[settings["command"]]
    _check_combination(settings, model)
    fits = _call_entry_point(settings, model)
    result = fits[0]
    if not model.is_fit:
        return Report(None, {"independence": result, **_studies(settings, [(result, ())], {})})
    fit, report = result, Report()
    options = given(settings, (*flags.TEST_OPTIONS, *model.test_options))
    hypotheses, side = settings.get("test", []), given(settings, ["alternative"])
    has_study = bool(settings.keys() & _STUDIES)
    if "plot" in settings:
        results.save_plot(fits, settings)
    if "table" in settings:
        report.sections["table"] = results.tabled(fits, settings)
    elif "simulate" not in settings and (fit._has_response or not has_study):
        tests = [fit.test(hypothesis, **options, **side) for hypothesis in hypotheses]
        report.summary = fit.summary(tests=tests, **given(settings, ["level", "terms"]), **options)
        if "collapse" in settings:
            report.summary = replace(report.summary, rows=collapsed(report.summary.rows))
        if "compare" in settings:
            report.sections["comparisons"] = [Comparison(test) for test in tests]
    if "estimate" in settings:
        report.sections["estimate"] = results.estimated(fit, settings, options)
    if "forecast" in settings:
        report.sections["forecast"] = results.forecast(fit, settings)
    if "simulate" in settings:
        report.sections["simulate"] = results.simulated(fit, settings)
    if "check" in settings:
        report.sections["check"] = fit.check(**given(settings, ("draws", "seed", "threads")))
    if "placebo" in settings:
        own = given(settings, ("reps", "methods", "levels", "checkpoint", *_PLACEBO_TEST_OPTIONS))
        report.sections["placebo"] = fit.placebo(settings["placebo"], **own)
    if "independence" in settings:
        tested = report.sections["independence"] = fit.independence(**given(settings, _SIMULATION))
        if not hypotheses and "stress" not in settings:
            report.sections |= _studies(settings, [(tested, ())], {})
            return report
    if has_study:
        if method := options.pop("method", None):
            options["methods"] = list(dict.fromkeys(["uncorrected", method]))
        subjects = [(fit, (hypothesis,)) for hypothesis in hypotheses or [_all_slopes(fit)]]
        report.sections |= _studies(settings, subjects, {**options, **side})
    return report


def _studies(
    settings: dict[str, Any], subjects: Sequence[tuple[Any, tuple[str, ...]]], own: dict[str, Any]
) -> dict[str, Any]:
    """A subject is a result with the arguments that come first in its `true_size` and `power`."""
    options = {**own, **given(settings, (*flags.STUDY_OPTIONS, *_SIMULATION))}
    if "truth" in options:
        options["truth"] = dict(options["truth"])
    studies = {}
    if "true_size" in settings:
        studies["true_size"] = [s.true_size(*first, **options) for s, first in subjects]
    if "stress" in settings:
        studies["stress"] = [s.stress(*first, **options) for s, first in subjects]
    if "power" in settings:
        studies["power"] = [s.power(*first, settings["power"], **options) for s, first in subjects]
    return studies


def _check_combination(settings: dict[str, Any], model: Model) -> None:
    """Refuse a flag that would have no effect, before any work is done."""
    if len(settings["formulas"]) > 1 and not model.is_system:
        if "table" not in settings:
            raise UsageError(f'{settings["command"]} takes one formula, in quotes: "y ~ x1 + x2".')
        if further := settings.keys() & _SECTIONS - {"table"}:
            raise UsageError(
                f"--{min(further).replace('_', '-')} takes one model. Give one formula."
            )
    own = ("test", "as_published", "layout", "collapse", *(f.name for f in model.test_options))
    if "table" in settings and (unused := settings.keys() & own):
        raise UsageError(f"--{min(unused).replace('_', '-')} has no effect on --table.")
    needs = {flag.name: _STUDIES for flag in flags.STUDY_OPTIONS} | {
        "alternative": ("test", *_STUDIES),
        "compare": ("test",),
        "errors": (*_STUDIES, *(flag.name for flag in model.further if flag.name != "placebo")),
        "placebo": ("cluster",),
        "effect": ("simulate",),
        "plot_layout": ("plot",),
        "rename": ("table", "plot"),
        **{flag.name: ("table",) for flag in flags.TABLE_OPTIONS},
    }
    if "simulate" in settings:
        needs |= dict.fromkeys(("errors", "truth"), ("simulate",))
    if "placebo" in settings:
        needs |= dict.fromkeys(("reps", "methods", "levels", "checkpoint"), ("placebo",))
    for name, others in needs.items():
        if name in settings and name not in model.shared and not settings.keys() & others:
            spelt = " or ".join(f"--{other.replace('_', '-')}" for other in others)
            raise UsageError(f"--{name.replace('_', '-')} has no effect without {spelt}.")
    studies = len(settings.keys() & _STUDIES) * len(settings.get("test", [None]))
    studies += "placebo" in settings
    if "checkpoint" in settings and studies > 1:
        raise UsageError("A checkpoint holds one study. Give one --test, and one kind of study.")
    tables = {*settings, settings["command"]} & _SECTIONS
    if "independence" in tables and "test" not in settings and len(tables) > 1:
        tables.remove("independence")
    if settings["format"] == "csv" and len(tables) > 1:
        spelt = ", ".join(f"--{name.replace('_', '-')}" for name in sorted(tables))
        raise UsageError(f"CSV holds one table. Give only one of {spelt}, or use --format json.")


def _call_entry_point(settings: dict[str, Any], model: Model) -> list[Any]:
    options = given(settings, (*model.options, *model.shared))
    if "against" in options:
        options["against"] = dict(options["against"])
    if options.get("common") == ["all"]:
        options["common"] = "all"
    formulas = settings["formulas"]
    each, frame = [values.equations(formulas)] if model.is_system else formulas, load(settings)
    entry_point = getattr(import_module("truesize"), settings["command"])
    return [entry_point(equations, frame, **options) for equations in each]


def _all_slopes(fit: Any) -> str:
    terms = [term for term in dict.fromkeys(fit._names.terms) if term != "Intercept"]
    if not terms:
        raise TruesizeError("The model has no slopes. Give the hypothesis to study with --test.")
    return ", ".join(f"{term if term.isidentifier() else f'`{term}`'} = 0" for term in terms)
