"""The board's part says what is so, in plain words. Its figures are checked by other routes."""

import re
from dataclasses import replace

import matplotlib.style
import numpy as np
import pytest

import farekern
from farekern import analyses
from farekern.analyses.reversal import Advice, reversals
from farekern.engine.core import Haste
from farekern.problem import in_haste, variant
from farekern.reporting.appendix.optima import surfaces
from farekern.reporting.sections import Subject
from farekern.reporting.study import study_of
from farekern.reporting.words import Words
from farekern.support.progress import Progress
from tests.helpers.cities import demo_scenario, four_stops, small_city
from tests.helpers.commands import run
from tests.helpers.first_scenarios import bart_scenario
from tests.helpers.pages import Page
from tests.helpers.town import study, town

JARGON = re.compile(
    r"max-[a-z]\b|\w\[|Lemma|Sobol|\barcs?\b|a period|\w_\w|"
    r"\b(demand|service)\.\w|\b(nan|inf|None)\b"
)
QUICK = ["appendix", "how-sure", "subsidy", "options"]
FLAT = {"tickets": {"single": "single * trips"}, "fares": {"single": 2.2}}


@pytest.fixture
def report(tmp_path):
    def written(scenario=None, instance=None, without=QUICK, **how):
        scenario, instance = scenario or study(), instance or town()
        farekern.report(scenario, tmp_path / "r.html", instance=instance, without=without, **how)
        page = Page(tmp_path / "r.html")
        assert not JARGON.findall(page.board)
        return page

    return written


def all_but(*kept):
    return [name for name in [*QUICK, "who-pays"] if name not in kept]


def number(text):
    return float(re.search(r"[\d.]+", text.replace(",", ""))[0])


def test_the_first_screen_gives_the_decision_in_riders_money(report):
    page = report(without=["appendix"])
    assert "fare proposal" in page.sections["head"]
    assert town().about["agency"] in page.sections["head"]
    first = page.sections["decision"]
    assert "Fares rise by 7.3%, from €1.74 to €1.87 for the average trip." in first
    assert "Today's fares miss it by €120,000 a year" in first
    busiest = page.tables["One trip on the busiest journeys"]
    assert busiest[1] == ["Station – Market Square", "€1.50", "€1.60", "+6.7%"]
    totals = {row[0]: row[1:] for row in page.tables["Riders and the budget"]}
    assert totals["Riders a day"][:2] == ["3,860", "3,765"]
    assert totals["Fare revenue a year"][:2] == ["€2.06 million", "€2.16 million"]
    change, low, high = map(number, re.findall(r"−€[\d,]+", totals["Subsidy needed a year"][2]))
    assert low < change == 130_000 < high
    assert list(page.sections) == ["head", "decision", "options", "who-pays", "subsidy", "how-sure"]


@pytest.mark.parametrize(
    ("fares", "headline"),
    [
        ({"level": 1}, "Fares stay as they are: €1.74 for the average trip."),
        ({"level": 0.8}, "Fares fall by 20%, from €1.74 to €1.39 for the average trip."),
        ({"level": 0}, "Travel becomes free."),
        ({"ride[town][town]": 2}, "to €2.11 for the average trip. They rise for 73% of riders."),
        (
            {"ride[town][town]": 1.7, "ride[country][town]": 2},
            "Fares rise for 73% of riders and fall for 26% of riders. The average trip goes from",
        ),
    ],
)
def test_the_headline_says_what_typed_fares_do(report, fares, headline):
    page = report(fares=fares, tariff=None if "level" in fares else "zones")
    assert headline in page.sections["decision"]


def test_a_named_proposal_is_the_subject_with_its_breaches(report):
    page = report(proposal="country", without=all_but("options", "who-pays"))
    assert "These fares break the limit of 15% on any trip's rise." in page.sections["decision"]
    assert "“low income” fares worse than others by over" in page.sections["who-pays"]
    options = {row[0].split(" These")[0]: row[2] for row in page.tables["What each would do"][1:]}
    assert options == {
        "Today": "3,860",
        "The proposal, “country”": "3,771 −89",
        "Even": "3,765 −95",
        "By zone": "3,775 −85",
    }
    with pytest.raises(farekern.InputError, match="its own tariff and fares"):
        report(proposal="country", fares={"level": 1})


def test_who_pays_by_stop_zone_and_group_is_what_the_published_prices_give(report):
    page, problem = report(proposal="country"), farekern.load(study(), town())
    prices, pairs = farekern.publish(problem, proposal="country"), town().pairs
    new = dict(
        zip(
            zip(prices["origin"], prices["destination"], strict=True), prices["single"], strict=True
        )
    )
    ids, names = town().stops.id, town().stops.name
    paid = np.array(
        [new[ends] for ends in zip(ids[pairs.origin], ids[pairs.destination], strict=True)]
    )

    def mean(where):
        return f"€{np.average(paid, weights=pairs.transit * where):.2f}"

    by_stop = {row[0]: row[2] for row in page.tables["Trips from the stops that the map names"][1:]}
    assert by_stop == {name: mean(names[pairs.origin] == name) for name in names}
    by_zone = {row[0].split()[0].lower(): row[2] for row in page.tables["By zone"][1:]}
    assert by_zone == {zone: mean(town().stops.zone[pairs.origin] == zone) for zone in by_zone}
    assert page.tables["By group"][1][::3] == ["Low income 26% of riders", "+14.2%"]
    assert re.search(
        r"from \+[\d.]+% at Station to \+25% at (Lakeside|Old Mill)", page.alts["who-pays"][0]
    )


def test_the_worst_hit_journeys_have_real_ridership(report):
    today = {"tickets": {"single": "2 * trips"}}
    new = {"fares": {"per_km": 0.5}, "tickets": {"single": "(2 + per_km * km) * trips"}}
    scenario = {"baseline": "today", "tariffs": {"today": today, "new": new}}
    city = four_stops({"AB": 900, "BC": 700, "AC": 400, "AD": 0.3})
    page = report(scenario, city, fares={}, tariff="new")
    assert [row[0] for row in page.tables["The worst-hit journeys"][1:]] == [
        "A to C",
        "B to C",
        "A to B",
    ]


def test_a_price_that_prints_the_same_has_not_risen(report):
    scenario = {"tariffs": {"flat": FLAT}, "labels": {"currency": "USD"}}
    page = report(scenario, small_city(), fares={"single": 2.204})
    assert "Fares stay as they are" in page.sections["decision"]
    assert page.tables["One trip on the busiest journeys"][1][1:] == ["$2.20", "$2.20", "none"]
    problem = farekern.load(scenario, small_city())
    for fare, share in [(2.204, 0), (2.206, 1)]:
        result = problem.evaluate({"single": fare})
        assert analyses.who_pays(problem, result).column("pay more") == [pytest.approx(share)]
    table = analyses.before_and_after(problem.evaluate(), problem.evaluate({"single": 2.204}))
    assert table.shown()[0] == ["single", "2.200", "2.204", "+0.2%"]


def test_subsidy_is_counted_from_the_proposals_own(report):
    overrides = {"tariffs.today.tickets.single": "level * fare * trips"}
    page = report(overrides=overrides, without=all_but("subsidy"))
    riders = [
        farekern.load(study(), town(), overrides | {"subsidy_change": change}).solve("max-d").demand
        for change in (-10_000, -8000)
    ]
    bought = (
        f"Another €2,000 a month (€24,000 a year) buys about {riders[1] - riders[0]:.0f} riders"
    )
    assert bought in page.sections["subsidy"]
    rows = {row[0]: row[1] for row in page.tables["The most riders for each subsidy"]}
    assert [rows["The same"], rows["+€2,000"]] == [f"{own:,.0f}" for own in riders]


def guessed_cost():
    """With no subsidy, fares fall until they meet the cost, which is the import's default."""
    scenario = {
        "tariffs": {"today": {"fares": {"level": 1}, "tickets": {"single": "level * fare * trips"}}}
    }
    demand = {"counts": "trips", "elasticity": -0.3, "transit_share": 0.25, "cost_damping": 1}
    guesses = {"demand.elasticity": -0.3}
    return scenario | {"demand": demand, "service": {"cost_scale": 3}, "guesses": guesses}


def test_the_advice_turns_where_the_cost_meets_todays_revenue(report):
    problem = farekern.load(guessed_cost(), town())
    today, found = problem.evaluate(), reversals(problem, problem.solve("max-d"))
    (turn,) = found.found
    assert (found.advice, turn.advice, turn.assumption.key) == (
        Advice.CUT,
        Advice.RISE,
        "service.cost_scale",
    )
    assert turn.factor == pytest.approx(today.revenue / today.cost, rel=0.025)
    page = report(guessed_cost(), without=all_but("how-sure"))
    first = page.sections["decision"]
    assert (
        "The advice could reverse. With the operating cost above about 1.7 times the guess" in first
    )
    assert "Operating cost a year (a guess)" in first
    assert "This is an extrapolation" in first
    bases = {row[0]: row[2].split()[0] for row in page.tables["What we assumed"]}
    named = ("Today's riders", "Transit's share of all trips", "Riders' response to price")
    assert [bases[name] for name in named] == ["measured", "given", "guessed"]
    assert "was not tried" in report(guessed_cost()).sections["decision"]


def test_labels_name_tickets_fares_zones_and_the_agency(report):
    labels = {"agency": "Our Buses", "currency": "CZK", "zones": {"2": "Outer ring"}}
    labels |= {"tickets": {"single": "Paper ticket"}, "fares": {"monthly[1]": "City pass"}}
    page = report(demo_scenario(labels=labels), small_city(), model="max-r")
    assert "Our Buses" in page.sections["head"]
    assert [row[:2] for row in page.tables["The fares"][1:]] == [
        ["Paper ticket, zone 1", "CZK 1.45"],
        ["Paper ticket, Outer ring", "CZK 2.20"],
        ["City pass", "CZK 32.50"],
        ["Monthly, Outer ring", "CZK 49.50"],
    ]
    with pytest.raises(farekern.InputError, match=r"labels\.tickets: .* 'singel'.*'single'"):
        report(demo_scenario(labels={"tickets": {"singel": "Paper"}}), small_city())


def test_a_cap_shows_in_the_price_of_many_trips(report):
    capped = {"tickets": {"capped": "min(2.2 * trips, 60)"}}
    scenario = {"baseline": "flat", "tariffs": {"flat": FLAT, "capped": capped}}
    page = report(scenario, small_city(), tariff="capped", fares={})
    assert page.tables["40 trips a month on the same journeys"][1][1:3] == ["€88.00", "€60.00"]


def passes(**tariffs):
    """The town with a single and a pass, which riders choose between almost by price alone."""
    today = {"tickets": {"single": "2 * trips", "monthly": "monthly"}, "fares": {"monthly": 50}}
    demand = study()["demand"] | {"ticket_nest": 0.05}
    return {"baseline": "today", "demand": demand, "tariffs": {"today": today, **tariffs}}


def test_renamed_tickets_are_no_rise_and_a_withdrawn_pass_is_no_cut(report):
    renamed, single = {"ride": "2 * trips", "pass": "50"}, {"single": "2 * trips"}
    scenario = passes(renamed={"tickets": renamed}, single={"tickets": single})
    first = report(scenario, tariff="renamed", fares={}).sections["decision"]
    assert "Fares stay as they are" in first
    first = report(scenario, tariff="single", fares={}).sections["decision"]
    assert "to €2.00 for the average trip" in first
    assert "fall" not in first


def test_averages_allow_for_switching_where_it_matters(report):
    scenario = passes(single={"tickets": {"single": "2 * trips"}})
    first = report(scenario, fares={"monthly": 500}).sections["decision"]
    assert "to €2.00 for the average trip" in first
    first = report(scenario | {"baseline": "single"}, tariff="today", fares={}).sections["decision"]
    assert re.search(
        r"No ticket's price changes\. The average trip goes from €2\.00 to €1\.\d", first
    )


def test_a_group_that_loses_its_free_travel_is_named_first(report):
    free, half = (FLAT | {"discounts": {"pupils": off}} for off in (1, 0.5))
    scenario = {"baseline": "free", "tariffs": {"free": free, "half": half}}
    scenario["segments"] = {"adults": {}, "pupils": {"share": 0.2}}
    first = report(scenario, small_city(), tariff="half", fares={}).sections["decision"]
    assert "For “pupils”, the average trip goes from €0.00 to €1.10." in first
    assert "adults" not in first


def test_rounding_can_decide_a_reversal_and_a_whole_number_is_a_guess_too():
    problem = farekern.load(
        study(), town(), {"limits.max_trip_rise": 0.12, "subsidy_change": -15_000}
    )
    subject = study_of(problem, Subject(), ["appendix"], False)
    turns = {own.assumption.key: own for own in subject.reversals.found}
    assert subject.proposal
    factor = 1.03 * turns["demand.elasticity"].factor
    harder = variant(problem, {"demand.elasticity": -0.35 * factor})
    assert harder.solve("max-d").status == "infeasible"
    assert in_haste(harder, Haste({})).solve("max-d").status == "optimal"

    flat = {"tariffs": {"flat": FLAT | {"fares": {"single": 2}}}}
    problem = farekern.load(flat | {"guesses": {"tariffs.flat.fares.single": 2}}, small_city())
    tried = reversals(problem, problem.solve("max-r")).tried
    assert "tariffs.flat.fares.single" in [own.key for own in tried]


def test_a_flat_fare_is_not_repeated_in_every_table(report):
    page = report({"tariffs": {"flat": FLAT}}, small_city(), fares={"single": 2.5})
    assert {
        tuple(row[1:]) for row in page.tables["Trips from the stops that the map names"][1:]
    } == {("€2.20", "€2.50", "+€0.30")}
    assert {"The worst-hit journeys", "By zone"}.isdisjoint(page.tables)


@pytest.mark.filterwarnings("error")
def test_the_callers_style_and_fonts_change_nothing(report, tmp_path):
    scenario = study() | {"labels": {"currency": "円"}}
    report(scenario)
    plain = (tmp_path / "r.html").read_bytes()
    with matplotlib.style.context("ggplot"):
        report(scenario)
    assert (tmp_path / "r.html").read_bytes() == plain


def test_stops_of_one_name_are_told_apart(report):
    city = replace(town(), stops=replace(town().stops, name=np.array(["Main St"] * 6)))
    scenario = {key: own for key, own in study().items() if key not in ("attributes", "equity")}
    rows = report(scenario, city).tables["One trip on the busiest journeys"]
    assert rows[1][0] == "Main St (station) – Main St (market)"


def test_a_week_is_no_month_and_yen_have_no_cents(report):
    flat = FLAT | {"fares": {"single": 220}}
    demand = {"days": 7, "max_trips": 14, "elasticity": -0.3}
    scenario = {"tariffs": {"flat": flat}, "demand": demand, "labels": {"currency": "JPY"}}
    page = report(scenario, small_city(), fares={"single": 240})
    assert "from ¥220 to ¥240" in page.sections["decision"]
    totals = {row[0]: row[1] for row in page.tables["Riders and the budget"]}
    weekly = farekern.load(scenario, small_city()).evaluate().revenue
    assert "Surplus a week" in totals
    assert totals["Fare revenue a year"] == Words(farekern.load(scenario, small_city())).amount(
        52.1 * weekly
    )


def test_no_optimum_is_said_in_plain_words(report):
    page = report(overrides={"subsidy_change": -100_000}, without=["appendix"])
    assert "No fares meet the budget." in page.sections["decision"]
    assert "who-pays" not in page.sections


@pytest.mark.slow
def test_a_tariff_that_cannot_be_solved_is_a_line(report):
    scenario = {"baseline": "flat", "segments": {"all": {"tickets": ["single"]}}}
    passes = {"tickets": {"monthly": "monthly"}, "fares": {"monthly": 50}}
    page = report(scenario | {"tariffs": {"flat": FLAT, "passes": passes}}, small_city(), [])
    assert "“passes” could not be worked out" in page.sections["options"]
    assert "The tariff passes cannot be solved: " in page.sections["appendix"]
    assert "Today beside the five optima" in page.tables


@pytest.mark.slow
def test_the_appendix_makes_no_misleading_statement(report, tmp_path):
    scenario = guessed_cost() | {"baseline": "today", "subsidy": "today", "subsidy_change": 9000}
    scenario["tariffs"]["distance"] = {
        "fares": {"boarding": 1, "per_km": 0.2},
        "tickets": {"single": "(boarding + per_km * km) * trips"},
    }
    stops = replace(town().stops, zone=town().stops.id.copy())
    page = report(scenario, replace(town(), stops=stops), [])
    text = page.sections["appendix"]
    assert "%" not in page.tables["Today and the proposal"][-1][3]
    assert "Not with this tariff" in text
    assert "The tariff distance does better" in text
    assert "saved tables" not in text
    assert "measured with" not in text
    assert not [alt for alt in page.alts["appendix"] if "What today's riders pay" in alt]
    figures = study_of(farekern.load(scenario, town()), Subject(), (), False)
    (curve, _), _ = surfaces(figures).figures
    assert [line.get_label() for line in curve.axes[0].lines][1:] == ["proposal", "today"]


def test_another_tariff_keeps_its_steps_in_the_subjects_model_alone():
    subject = study_of(farekern.load(study(), town()), Subject(), ["appendix"], False)
    fares = {model: subject.solved("zones", model).fares for model in ("max-d", "max-r")}
    assert fares["max-d"]["ride[country][town]"] == 2.75
    assert fares["max-r"]["ride[country][town]"] == pytest.approx(1.15 * 2.4)


def test_sections_can_be_left_out_and_the_steps_are_named(report, monkeypatch):
    steps = []
    monkeypatch.setattr(Progress, "begin", lambda _, step: steps.append(step))
    page = report(without="appendix, how-sure,options")
    assert list(page.sections) == ["head", "decision", "who-pays", "subsidy"]
    assert steps == [
        "Finding the fares",
        "Who pays",
        "What subsidy buys",
        "The decision",
    ]
    with pytest.raises(farekern.InputError, match=r"no section 'apendix'.*'appendix'"):
        report(without=["apendix"])


@pytest.mark.slow
def test_barts_cut_becomes_a_rise_at_1_4_times_the_guessed_cost(shared, tmp_path):
    scenario, output = bart_scenario(shared, tmp_path), tmp_path / "r.html"
    assert run("report", scenario, "--set", "subsidy=0", "--without", "appendix", "-o", output) == 0
    page = Page(output)
    assert "Bay Area Rapid Transit" in page.sections["head"]
    assert "Fares fall by 30%" in page.sections["decision"]
    assert re.search(
        r"above about 1\.4 times the guess .*, fares would rise", page.sections["decision"]
    )
    assert not JARGON.findall(page.board)
