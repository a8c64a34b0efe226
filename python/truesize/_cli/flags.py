"""The flags that every model's command shares. A flag has the name of its Python keyword."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from . import values


class Flag(NamedTuple):
    name: str
    value: str | None
    """What the help calls its value; None for a switch."""
    help: str
    convert: Callable[[str], Any] = str
    repeats: bool = False

    @property
    def spelling(self) -> str:
        return "--" + self.name.replace("_", "-")


FORMATS = ("text", "json", "csv", "latex", "markdown")
FORMAT = Flag("format", "FORMAT", "text (default), json, csv, latex or markdown")
SEED = Flag("seed", "N", "seed of every simulation (default 0)", values.count)
THREADS = Flag("threads", "N", "most threads to use; never changes a result", values.count)
DRAWS = Flag("draws", "N", "number of draws behind a simulated p-value", values.count)
REPS = Flag("reps", "N", "number of simulated samples", values.count)

READER = (
    Flag("sheet", "SHEET", "a workbook's sheet, by name or by position from 0"),
    Flag("encoding", "NAME", "a text file's encoding, such as cp1251"),
    Flag("decimal", "MARK", "the decimal mark, . or ,"),
    Flag("dayfirst", None, "read 01/02/2024 as 1 February"),
    Flag("monthfirst", None, "read 01/02/2024 as 2 January"),
)
ROWS = (
    Flag("keep", "COLUMN=A,B", "use only rows with these values", values.assignment, True),
    Flag("drop", "COLUMN=A,B", "leave out rows with these values", values.assignment, True),
    Flag("where", "CONDITION", 'use only rows that meet it: "year >= 1940"', repeats=True),
)
TEST_OPTIONS = (
    Flag(
        "method",
        "NAME",
        "auto (default), bootstrap, sandwich, exact, analytic, edgeworth, edgeworth-asymptotic, "
        "cornish-fisher, worst-case, ar, uncorrected or asymptotic",
    ),
    Flag("resample", "NAME", "the bootstrap's errors: auto (default), signs or normal"),
    DRAWS,
    SEED,
    THREADS,
    Flag("as_published", None, "use a paper's correction as printed, errors included"),
)
TESTS = (
    Flag("test", "HYPOTHESIS", "a hypothesis to test; may be repeated", repeats=True),
    Flag("alternative", "SIDE", "for each --test: two-sided (default), greater or less"),
    Flag("compare", None, "show each --test under every method"),
    Flag("check", None, "check whether the residuals contradict the tests' assumptions"),
    Flag("stress", None, "simulate each --test's size on errors that the model does not assume"),
    Flag(
        "terms",
        "A,B",
        'show only these coefficients: names, or patterns such as "lag*"',
        values.terms,
    ),
    Flag("level", "LEVEL", "confidence level of the intervals (default 0.95)", values.number),
    *TEST_OPTIONS,
)
STUDY_OPTIONS = (
    REPS._replace(help="number of simulated samples (default 10000)"),
    Flag("methods", "A,B", "the tests to compare", values.items),
    Flag("truth", "NAME=VALUE", "a parameter in place of its estimate", values.parameter, True),
    Flag("errors", "LAW", 'normal (default), t, multivariate-t, skewed or residuals; or "t(3)"'),
    Flag("levels", "A,B", "nominal levels of the tests", values.numbers),
    Flag("checkpoint", "FILE", "save progress here, and resume from it"),
)
STUDIES = (
    Flag(
        "true_size",
        None,
        "simulate how often the tests reject a true hypothesis: each --test, or else "
        "independence, or else that every slope is zero",
    ),
    Flag("power", "A,B", "simulate how often they reject at these effects", values.numbers),
    *STUDY_OPTIONS,
)
TABLE_OPTIONS = (
    Flag("show", "WHAT", "under each estimate: interval (default), p-value or both"),
    Flag("stars", None, "add stars at 0.1, 0.05 and 0.01"),
    Flag("star_levels", "A,B", "add stars at these levels", values.numbers),
    Flag("decimals", "N", "decimal places, in place of four significant digits", values.count),
    Flag("title", "TEXT", "the table's caption"),
    Flag("no_notes", None, "leave out the cautions under the table"),
)
RESULTS = (
    Flag(
        "estimate",
        "FUNCTION",
        'a function of the coefficients, as in "x / (1 - z)" or "NAME = x / z"; may be repeated',
        repeats=True,
    ),
    Flag("forecast", "FILE", "forecast the rows of this file, with prediction intervals"),
    Flag(
        "simulate", "N", "print this many samples of the responses, under any --test", values.count
    ),
    Flag("effect", "A,B", "for --simulate: the true H b - h", values.numbers),
    Flag("plot", "FILE", "save a picture of the estimates, such as plot.pdf or plot.png"),
    Flag("plot_layout", "LAYOUT", "auto (default), terms or event"),
    Flag("table", None, "a table for a paper; outside a system, each formula is a model"),
    Flag("rename", "TERM=LABEL", "a term's label in --table and --plot", values.label, True),
    *TABLE_OPTIONS,
)
LAYOUT = Flag("layout", "LAYOUT", "except for text and json: long, or wide (a column per equation)")
COLLAPSE = Flag(
    "collapse", None, "for csv and json: one row for a coefficient that all units share"
)


def given(settings: Mapping[str, Any], wanted: Iterable[Flag | str]) -> dict[str, Any]:
    names = (item if isinstance(item, str) else item.name for item in wanted)
    return {name: settings[name] for name in names if name in settings}
