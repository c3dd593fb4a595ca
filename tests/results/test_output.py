"""LaTeX, CSV and the HTML report."""

import io
import shutil
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import laborzoo as lz
from laborzoo.models.registry import MODELS, model_class
from laborzoo.results import references, report
from laborzoo.results.columns import rounded
from laborzoo.results.estimate import Estimate
from tests.browser import opened

FIXTURES = Path(__file__).parent / "fixtures"
HTML = '<img src=x onerror="document.title=1"></td><script>x()</script>&amp;'
TEX = r"[a] *50% R&D_x #1 $2 ~^ {b} \input{none} <c|d> `e` -- é"
SAMPLES = np.random.default_rng(1).standard_normal((3, 4, 1000))


@pytest.fixture(scope="module")
def saved(quietly):
    return quietly(lz.load, FIXTURES / "format-1-mccall.nc")


def with_effects(fit, labels):
    """Independent normal draws, so that the fit is sound, with these names on a vector."""
    posterior = xr.Dataset(
        {
            "income": (("chain", "draw"), 1234.5 + 20 * SAMPLES[0]),
            "effects": (("chain", "draw", "term"), -0.5 + 0.03 * np.moveaxis(SAMPLES[1:], 0, -1)),
        },
        {"term": labels},
    )
    idata = fit.idata.copy()
    idata["posterior"] = posterior
    fit = replace(fit, model=replace(fit.model, separation=0.0))  # The file predates the option.
    return replace(fit, idata=idata, caveats=(), priors={"income": fit.priors["income"], "p": 0.25})


@pytest.fixture(scope="module")
def sound(saved):
    return with_effects(saved, ["age", "college"])


ESTIMATE = Estimate(
    {"income": 1200.26, "shares": np.array([0.25, 0.75]), "p": 0.5},
    -321.987,
    {"income": 3.14, "shares": np.array([0.0123, np.nan])},
    units=1500,
    fixed=("p",),
)


def test_latex_sets_fits_and_estimates_side_by_side(sound, tmp_path):
    text = lz.to_latex({"Bayes": sound, "ML": ESTIMATE}, tmp_path / "t.tex", labels={"p": "$p$"})
    assert (tmp_path / "t.tex").read_text() == text
    assert text.splitlines() == [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{tabular}{lcc}",
        r"\toprule",
        r" & Bayes & ML \\",
        r"\midrule",
        r"income & $1234$ & $1200.3$ \\",
        r" & $(20)$ & $(3.1)$ \\",
        r"effects{[}age{]} & $-0.500$ &  \\",
        r" & $(0.030)$ &  \\",
        r"effects{[}college{]} & $-0.500$ &  \\",
        r" & $(0.030)$ &  \\",
        r"shares{[}0{]} &  & $0.250$ \\",
        r" &  & $(0.012)$ \\",
        r"shares{[}1{]} &  & $0.75$ \\",
        r" &  & (n/a) \\",
        r"$p$ & $0.25$ & $0.5$ \\",
        r" & (fixed) & (fixed) \\",
        r"\midrule",
        r"Observations & 30 & 1,500 \\",
        r"Log likelihood &  & $-321.99$ \\",
        r"Method & gibbs & ML \\",
        r"\bottomrule",
        r"\multicolumn{3}{l}{\footnotesize Posterior means, above standard deviations.} \\",
        r"\multicolumn{3}{l}{\footnotesize ML: maximum likelihood, above standard errors.} \\",
        r"\multicolumn{3}{l}{\footnotesize Simulated data: Bayes.} \\",
        r"\end{tabular}",
    ]


def test_latex_rows_and_intervals(sound):
    text = sound.to_latex(variables=["effects[college]", "income"], intervals=True, level=0.9)
    lower, upper = np.quantile(1234.5 + 20 * SAMPLES[0], [0.05, 0.95])
    assert rf"$[{lower:.0f},\ {upper:.0f}]$" in text
    assert r"90\% credible" in text
    assert text.index("college") < text.index("income")
    assert "age" not in text.split("toprule")[1]
    assert "(1) & (2)" in lz.to_latex([sound, ESTIMATE])
    with pytest.raises(lz.SpecificationError, match="Did you mean 'effects'"):
        sound.to_latex(variables=["effect"])
    with pytest.raises(lz.SpecificationError, match="Give a fit"):
        lz.to_latex({"a": sound.summary()})


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([12.3456, 0.0996], ["12.35", "0.10"]),
        ([-0.0001, 0.25], ["0.00", "0.25"]),
        ([123456.7, 2345.6], ["123457", "2346"]),
        ([1.2341e-9, 2.5e-11], ["1.234e-09", "2.5e-11"]),
        ([0.123456, np.nan], ["0.1235", "nan"]),
    ],
)
def test_an_estimate_is_rounded_to_its_error(values, expected):
    assert rounded(values, values[1], digits=2) == expected


def test_an_unsound_fit_stays_marked_in_every_output(saved, tmp_path):
    with pytest.warns(lz.TrustWarning, match="short: The"):
        text = lz.to_latex({"short": saved})
    assert "% Warning for short: The chains disagree" in text
    assert r"\footnotesize The chains have not converged." in text
    with pytest.warns(lz.TrustWarning):
        saved.to_csv()
    with pytest.warns(lz.TrustWarning):
        page = saved.report(tmp_path / "r.html").read_text("utf-8")
    assert page.index("The chains disagree") < page.index("<h2>Estimates")


def test_names_stay_text_in_latex(saved):
    lines = lz.to_latex({TEX: with_effects(saved, ["a\n\nb", "x"])}).splitlines()
    assert lines[3] == (
        r" & {[}a{]} {*}50\% R\&D\_x \#1 \$2 \textasciitilde{}\textasciicircum{} \{b\} "
        r"\textbackslash{}input\{none\} \textless{}c\textbar{}d\textgreater{} "
        r"\textasciigrave{}e\textasciigrave{} -{}- é \\"
    )
    assert lines[7].startswith("effects{[}a b{]} &")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="There is no pdflatex on PATH")
def test_the_latex_compiles(saved, tmp_path):
    tiny = replace(ESTIMATE, params={"income": 1e-12}, standard_errors={"income": np.inf})
    fits = {"R&D": with_effects(saved, [TEX, "x"]), "ML": tiny}
    tables = lz.to_latex(fits) + "\n" + lz.to_latex(fits, long=True, intervals=True)
    start = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    document = f"{start}\n{tables}\\end{{document}}"
    (tmp_path / "t.tex").write_text(document, "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert result.returncode == 0, result.stdout.decode(errors="replace")[-2000:]


def test_csv_keeps_every_digit_and_makes_no_formula(sound, tmp_path):
    table = pd.read_csv(io.StringIO(sound.to_csv()), index_col=0)
    pd.testing.assert_frame_equal(table, sound.summary(), check_exact=True)
    lz.to_csv({"=1+1": sound, "Zürich, \r@x": ESTIMATE}, path := tmp_path / "t.csv")
    assert path.read_bytes().startswith(b"\xef\xbb\xbffit,variable,mean")
    both = pd.read_csv(path)
    assert both["fit"].unique().tolist() == ["'=1+1", "Zürich, \r@x"]
    assert both["estimate"].dropna().tolist() == [1200.26, 0.25, 0.75]
    groups = pd.DataFrame({"+a": [-1.5], "b": pd.Categorical([" -x"])}, pd.Index(["@g"], name="=n"))
    assert lz.to_csv(groups) == "'=n,'+a,b\n'@g,-1.5,' -x\n"


def test_the_report_in_a_browser(saved, quietly, tmp_path):
    idata = saved.idata.copy()
    term = idata["posterior"]["arrival_effects"].dims[-1]
    idata["posterior"] = idata["posterior"].to_dataset().assign_coords({term: [HTML]})
    data = saved.data.assign(**{HTML: HTML})
    fit = replace(saved, idata=idata, data=data, notes=(HTML,), caveats=(HTML,))
    path = quietly(fit.report, tmp_path / "r.html", title=HTML, plots=["fit", "durations"])
    assert [file.name for file in tmp_path.iterdir()] == ["r.html"]

    def cells(section):
        rows = page.locator(f"#{section} tbody tr").all()
        found = [row.locator("th, td").all_inner_texts() for row in rows]
        return {name: rest for name, *rest in found}

    with opened(path) as (page, trouble):
        assert page.title() == page.inner_text("h1") == HTML
        assert page.locator("script").count() == 0
        assert page.evaluate("[...document.images].map(i => i.naturalWidth)") == [1200, 1200]
        assert HTML in page.inner_text("#warnings")
        assert cells("data")[HTML] == ["30", f"{HTML}: 30"]
        assert float(cells("data")["wage"][1]) == pytest.approx(data["wage"].mean(), rel=1e-5)
        assert list(cells("priors")) == list(fit.priors)
        summary, shown = fit.summary(), cells("estimates")
        assert list(shown) == list(cells("diagnostics")) == list(summary.index)
        assert f"arrival_effects[{HTML}]" in shown
        for name, row in summary.iterrows():
            expected = row[["mean", "sd", "lower", "upper"]].tolist()
            assert list(map(float, shown[name])) == pytest.approx(expected, abs=row["sd"] / 100)
        assert "Christensen" in page.inner_text("#references")
        page.click("nav >> text=References")
        assert page.evaluate("scrollY") > 0
        page.set_viewport_size({"width": 375, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert trouble == []


@pytest.fixture(scope="module")
def wage_fit(fit):
    model = lz.BurdettMortensen(sample="offers")
    data = model.simulate({"reservation_wage": 100, "productivity": 400}, 300, 1)
    return fit(model, data, chains=2, cores=1)


def test_latex_in_symbols_and_words(wage_fit, quietly):
    def first_label(result, names):
        return lz.to_latex(result, names=names).partition("\\midrule\n")[2].partition(" &")[0]

    symbol, words, unit = wage_fit.description.terms["reservation_wage"]
    words = words[0].upper() + words[1:]
    for result in wage_fit, quietly(wage_fit.model.mle, wage_fit.data):
        assert quietly(first_label, result, "symbols") == f"${symbol}$"
        assert quietly(first_label, result, "words") == f"{words} ({unit})"
        assert quietly(first_label, result, "both") == f"{words}, ${symbol}$ ({unit})"
    with pytest.raises(lz.SpecificationError, match="Did you mean 'words'"):
        wage_fit.to_latex(names="word")


def test_a_counterfactual_in_latex(wage_fit, quietly):
    table = quietly(wage_fit.counterfactual, 0.9, minimum_wage=[150, 200])
    text = lz.to_latex(table, variables=["mean_offer"])
    assert "% Warning: kappa=2.0 is a default" in text
    assert r"\footnotesize Simulated data." in text
    lines = [line for line in text.splitlines() if not line.startswith("% Warning")]
    assert lines[3] == r" & Before & After & Change \\"
    label, *cells = lines[7].removesuffix(r" \\").split(" & ")
    row = table.loc[200, "mean_offer"]
    assert label == r"mean\_offer, minimum\_wage = 200.0"
    expected = row[["baseline", "mean", "change_mean"]].tolist()
    assert [float(x.strip("$")) for x in cells] == pytest.approx(expected, abs=row["sd"] / 10)
    assert r"90\% intervals" in lines[10]
    with pytest.raises(lz.SpecificationError, match="not a counterfactual"):
        lz.to_latex(wage_fit.summary())


def test_a_co_author_can_read_the_report_alone(wage_fit, quietly, tmp_path):
    policy = {"minimum_wage": 150}
    varied = wage_fit.sensitivity(assumptions={"kappa": [1]}, fit_options={"cores": 1}, **policy)
    path = quietly(wage_fit.report, tmp_path / "r.html", policy=policy, sensitivity=varied)
    effect = quietly(wage_fit.counterfactual, **policy).loc["mean_offer"]

    def row(section, name):
        return page.locator(f"#{section} tr", has=page.locator(f"th:text-is('{name}')"))

    with opened(path) as (page, trouble):
        for link in page.locator("nav a").all():
            assert page.locator(link.get_attribute("href")).count() == 1
        # A fraction that is laid out as one has its numerator above its denominator.
        above, below = (x.bounding_box() for x in page.locator("mfrac >> nth=0 >> > *").all())
        assert above["y"] + above["height"] <= below["y"]
        assert "\\" not in page.inner_text("#model")
        for name, (_, words, unit) in wage_fit.description.terms.items():
            if name in ("reservation_wage", "markdown", "jobs_lost"):
                assert row("model", name).locator("td").all_inner_texts()[1:] == [words, unit]
        assert "kappa=2.0 is a default" in page.inner_text("#estimates")
        assert page.locator("#checks tr.passes").count() == len(wage_fit.check().table)
        assert page.locator("#policy thead th").all_inner_texts()[1:] == [
            "before",
            "after",
            "change",
        ]
        cells = row("policy", "mean_offer").locator("td").all_inner_texts()
        expected = effect[["baseline", "mean", "change_mean"]].tolist()
        assert [float(x.split()[0]) for x in cells] == pytest.approx(
            expected, abs=effect["sd"] / 10
        )
        assert "kappa = 1" in row("sensitivity", "markdown").inner_text()
        assert row("sensitivity", "markdown").get_attribute("class") == "fails"
        assert page.evaluate("[...document.images].every(i => i.naturalWidth > 0)")
        page.set_viewport_size({"width": 375, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert trouble == []


def test_text_in_an_equation_stays_text():
    assert "<script" not in report._maths(r"\text{<script>x()</script>} < 1")


@pytest.mark.parametrize("name", MODELS)
def test_every_model_explains_its_parameters(name):
    model = model_class(name)()
    equations, terms = model._description()
    assert len(equations) >= 2
    assert not {*model._parameters(), *model._derived_names()} - terms.keys()
    for latex in [*(x for _, x in equations), *(x.symbol for x in terms.values())]:
        assert not latex or "\\" not in report._maths(latex)  # An unknown command is left as it is.


def test_a_model_of_ones_own_cites_its_own_papers_and_reloads(saved, quietly, tmp_path):
    @dataclass(frozen=True, repr=False)
    class Mine(lz.McCall):
        name = "mine"
        references = ("A paper of my own",)

    fit = replace(saved, model=Mine("gamma", measurement_error=True, formulas=saved.model.formulas))
    fit.save(tmp_path / "fit.nc")
    loaded = quietly(lz.load, tmp_path / "fit.nc")
    assert loaded.model == fit.model
    page = quietly(loaded.report, tmp_path / "r.html").read_text("utf-8")
    assert "A paper of my own" in page
    assert "Christensen" not in page


@pytest.mark.parametrize("name", MODELS)
def test_every_model_has_references(name):
    assert getattr(model_class(name), "references", None) or references.BY_MODEL[name]
