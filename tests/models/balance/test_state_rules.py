"""The retirement link, revised divisors and notional indexation, against cohorts in loops."""

from dataclasses import replace
from math import floor, inf

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from helpers import BUNDLED, bundled

PEOPLE = po.read_population(BUNDLED / "ndc-population.csv")
ALL = ["contribution", "notional", "indexation"]
LINK = po.RetirementLink(share=0.8, age=67, every=3, max_step=4)
STEADY = po.NdcEconomy()
YEARS = 18
RULES = {
    "link": {"retirement": LINK},
    "divisor": {"divisor_every": 4},
    "indexation": {"indexation": "notional"},
    "all": {"retirement": LINK, "divisor_every": 4, "indexation": "notional"},
}
SETTINGS = {"horizon": YEARS, "retirement_half_life": inf, "mortality_half_life": 25}


def scheme(indexation=0.004, levers=(), **keys):
    rho, xi, j = np.random.default_rng(1).uniform(-0.003, 0.02, (3, YEARS))
    economy = po.NdcEconomy(rho / 4, xi, indexation, j, notional_rate="wage-bill")
    return po.NdcBalance(PEOPLE, levers, **(SETTINGS | {"economy": economy} | keys))


class Cohorts:
    """The manual's recursions, one age at a time. `shocks` are the logs of factors on deaths."""

    def __init__(self, model, shocks=None):
        self.model, self.people, self.link = model, model.population, model.retirement
        self.ages = range(len(self.people.age))
        self.years = range(model.horizon + 1)
        shocks = np.zeros(model.horizon + 1) if shocks is None else shocks
        self.q = [
            self.halved(self.people.death_probability, t, model.mortality_half_life, shocks[t])
            for t in self.years
        ]
        self.delay = self.delays()

    def halved(self, chances, t, half_life, shock=0.0):
        factor = float(0.5 ** (t / half_life) * np.exp(shock))
        return [min(c * factor, 1) if c < 1 else 1 for c in chances.tolist()]

    def rate(self, name, t):
        rates = np.broadcast_to(getattr(self.model.economy, name), self.model.horizon)
        return float(rates[min(t, self.model.horizon - 1)])

    def annuity(self, t, factor):
        values = [1.0]
        for q in self.q[t][-2::-1]:
            values.append(1 + (1 - q) * factor * values[-1])
        return values[::-1]

    def divisor(self, t):
        t -= t % self.model.divisor_every
        return self.annuity(t, 1 / (1 + self.rate("annuity_rate", t)))

    def delays(self):
        link, months, delays = self.link, 0, []
        for t in self.years:
            if link and t % link.every == 0:
                x = link.age - int(self.people.age[0])
                gain = self.annuity(t, 1)[x] - self.annuity(0, 1)[x]
                wanted = round(12 * link.share * gain)
                months += max(0, min(wanted - months, link.max_step or inf))
            delays.append(months / 12)
        return delays

    def retiring(self, t, delay):
        p = self.halved(self.people.retirement_probability, t, self.model.retirement_half_life)
        p = [1 if 1 in p[:x] else p[x] for x in self.ages] + [1]
        shifted = [(x - delay, floor(x - delay)) for x in self.ages]
        return [0 if y < 0 else p[x] + (y - x) * (p[x + 1] - p[x]) for y, x in shifted]

    def workers(self):
        shares = (self.people.entry_share / self.people.entry_share.sum()).tolist()
        plain, rows = self.people.actives.tolist(), [self.people.actives.tolist()]
        for t in self.years[:-1]:
            p, later = self.retiring(t, 0), self.retiring(t, self.delay[t])
            stay = [0] + [plain[x] * (1 - p[x]) for x in self.ages[:-1]]
            entrants = sum(plain) * (1 + self.rate("workforce_growth", t)) - sum(stay)
            plain = [stay[x] + entrants * shares[x] for x in self.ages]
            stay = [0] + [rows[-1][x] * (1 - later[x]) for x in self.ages[:-1]]
            rows.append([stay[x] + entrants * shares[x] for x in self.ages])
        return np.array(rows)

    def project(self, levers=None):
        """Columns by year, under the `levers` by year, or else under Sweden's rule."""
        people, economy, n1 = self.people, self.model.economy, self.workers()
        paid_ages = people.salary[people.salary > 0]
        salary = np.append(paid_ages, [paid_ages[-1]] * (len(self.ages) - len(paid_ages)))
        growths = np.cumprod([1] + [1 + self.rate("wage_growth", t) for t in self.years[:-1]])
        wages = n1 * salary * growths[:, None]
        n2, m, b = people.pensioners, n1[0] * people.account, people.pensioners * people.pension
        paid, fund, cuts, rows = 0.3 * wages[0], 0.0, 1.0, []
        for t in self.years:
            u = min(t, self.model.horizon - 1)
            g = (1 + self.rate("wage_growth", t)) * (1 + self.rate("workforce_growth", t))
            if economy.notional_rate == "wage-bill":
                g = wages[u + 1].sum() / wages[u].sum()
            if isinstance(economy.indexation, str):
                rise = g / (1 + self.rate("annuity_rate", t))
            else:
                rise = 1 + self.rate("indexation", t)
            p, q, price = self.retiring(t, self.delay[t]), self.q[t], self.divisor(t)
            y = [0.0]
            for x in self.ages[:-1]:
                y.append(y[x] * (1 - q[x]) * rise / g + m[x] * p[x] / price[x + 1])
            duration = np.average(self.ages, weights=y) - np.average(self.ages, weights=paid)
            owed = m.sum() + b @ (np.array(self.annuity(t, rise / g)) - 1)
            ratio = (duration * paid.sum() + fund) / owed
            rate = b.sum() / n2.sum() / (wages[t].sum() / n1[t].sum())
            rows.append([self.delay[t], n2.sum() / n1[t].sum(), rate, b.sum(), fund, ratio])
            if t == self.model.horizon:
                break
            brake = min(1 + (ratio - 1) / 3, 1 / cuts)
            theta, zeta, gamma = (1, brake, brake) if levers is None else levers[t + 1]
            cuts, price, k = cuts * brake, self.divisor(t + 1), m * g * zeta
            paid = 0.3 * theta * wages[t + 1]
            p, q = np.array(p), np.array(q)
            n2 = np.append(0, (n2 * (1 - q) + n1[t] * p)[:-1])
            b = np.append(0, (b * (1 - q) * rise * gamma)[:-1] + (k * p)[:-1] / price[1:])
            m = np.append(0, (k * (1 - p))[:-1]) + paid
            fund = fund * g + paid.sum() - b.sum()
        return np.array(rows)


def columns(result):
    names = ["dependency_ratio", "replacement_rate", "benefits", "buffer_fund", "balance_ratio"]
    table = result.tables["projection"]
    return table.reindex(columns=["retirement_delay", *names], fill_value=0).to_numpy()


@pytest.mark.parametrize("rules", RULES.values(), ids=RULES)
def test_given_levers_and_swedens_rule_follow_the_cohorts(rules):
    model = scheme(**rules)
    levers = np.random.default_rng(2).uniform(0.98, 1.02, (YEARS + 1, 3))
    given = po.evaluate(model, dict(zip(ALL, levers[1:].T, strict=True)))
    assert columns(given) == approx(Cohorts(model).project(levers), rel=1e-9)
    ruled = po.solve(replace(model, rule="balance-ratio", economy=declining(model.economy)))
    assert ruled.tables["projection"]["notional_lever"].min() < 1
    expected = Cohorts(replace(model, economy=declining(model.economy))).project()
    assert columns(ruled) == approx(expected, rel=1e-9)


def declining(economy):
    return replace(economy, workforce_growth=-0.008, notional_rate="canonical")


@pytest.mark.parametrize("rules", RULES.values(), ids=RULES)
def test_derivatives_in_every_lever_agree_with_differences(rules):
    terms = {"costs": [po.Smoothness()], "constraints": [po.MinFund(0.1)]}
    program = scheme(levers=ALL, **rules, **terms).program("nonlinear")
    point = np.random.default_rng(3).uniform(0.97, 1.03, 12)
    differences = [
        (program.functions(point + h) - program.functions(point - h)) / 2e-6
        for h in np.eye(12) * 1e-6
    ]
    assert program.jacobian(point) == approx(np.array(differences).T, rel=1e-6, abs=1e-7)


def test_the_link_adds_to_a_half_life_with_a_warning():
    with pytest.warns(po.PensoptWarning, match="delayed twice.*retirement_half_life = inf"):
        model = scheme(retirement=LINK, retirement_half_life=30)
    assert columns(po.solve(model)) == approx(Cohorts(model).project(np.ones((YEARS + 1, 3))))


def test_chances_left_at_0_past_a_certain_retirement_count_as_1():
    chances = np.where(PEOPLE.age > 67, 0, PEOPLE.retirement_probability)
    model = scheme(retirement=LINK)
    blank = replace(model, population=replace(PEOPLE, retirement_probability=chances))
    assert columns(po.solve(blank)) == approx(columns(po.solve(model)))


def test_the_linear_program_and_a_nonlinear_solver_agree():
    limits = po.Limits(latent_debt=5, deficit_ratio=0.5)
    penalty = po.Penalty(replacement_floor=0.8, contribution_weight=0.01)
    model = scheme(levers=["contribution"], limits=limits, penalty=penalty, **RULES["all"])
    proved = po.solve(model, "highs")
    assert proved.status == "optimal"
    assert po.solve(model, "scipy:slsqp").objective == approx(proved.objective)
    levers = proved.tables["projection"].filter(like="_lever").to_numpy()
    assert columns(proved) == approx(Cohorts(model).project(levers))


@pytest.mark.parametrize(("name", "best"), [("balance", 0.032301), ("balance-cycle", 0.596943)])
def test_slp_follows_the_links_valley_to_ipopts_optimum_in_few_steps(name, best):
    with pytest.warns(po.PensoptWarning, match="delayed twice"):
        model = replace(bundled(name).model(), retirement=po.RetirementLink())
    result = po.solve(model, "highs:slp")
    assert (result.status, result.objective) == ("local-optimum", approx(best, abs=3e-6))
    assert result.statistics["iterations"] < 80  # straight steps need 420 and 123


def test_a_link_that_delays_nobody_leaves_the_solvers_steps_alone():
    plain = replace(bundled("balance").model(), retirement_half_life=inf)
    idle = replace(plain, retirement=po.RetirementLink(share=0))
    assert not plain.program("nonlinear").has_flat_valley
    assert not idle.program("nonlinear").has_flat_valley


def test_no_link_is_the_scheme_without_it_at_its_own_discount_rate():
    def cost(path):
        return path["benefits"][-1] / 1e7 + path["retirement_delay"][-1]

    linked = po.solve(scheme(**RULES["all"], costs=[cost]))
    plain = po.solve(scheme(**RULES["all"] | {"retirement": None}))
    rows = linked.tables["alternatives"].set_index("balancing")
    assert list(rows.index) == ["none", "swedish", "balance-ratio", "no-link"]
    expected = plain.tables["alternatives"].set_index("balancing").loc["none"].to_dict()
    expected |= {"final_retirement_delay": 0, "costs": columns(plain)[-1, 3] / 1e7}
    assert rows.loc["no-link"].to_dict() == approx(expected)
    assert list(rows["final_retirement_delay"][:3]) == [2, 2, 2]  # 6 revisions of 4 months
    assert "retirement_delay" not in plain.tables["projection"]


def test_one_years_growth_leaves_the_balance_ratio_alone_under_notional_indexation():
    def change(indexation):
        economies = (
            po.NdcEconomy(0, [0.015] * 5 + [growth] + [0.015] * 4, indexation)
            for growth in (-0.02, 0.015)
        )
        models = (po.NdcBalance(PEOPLE, economy=economy, horizon=10) for economy in economies)
        slump, steady = (columns(po.solve(model))[5, -1] for model in models)
        return slump - steady

    assert change("notional") == approx(0, abs=1e-12)
    assert abs(change(0.0)) > 0.01


def simulation(shocks, **keys):
    futures = po.ScenarioSet(np.array(shocks)[:, :, None], range(YEARS), ["mortality"])
    economy = po.NdcEconomy(-0.006, indexation="notional")
    rules = {"retirement": po.RetirementLink(), "divisor_every": 4, "economy": economy}
    return po.NdcSimulation(PEOPLE, scenarios=futures, **(SETTINGS | rules | keys))


def test_each_future_has_its_own_delays_which_never_fall():
    shocks = np.zeros((3, YEARS))
    shocks[0, 3:7], shocks[1, 9:], shocks[2] = -0.4, -0.2, 0.1
    model = simulation(shocks, policies=["balance-ratio"])
    result = po.solve(model)
    paths = np.array([Cohorts(model, np.append(row, row[-1])).project() for row in shocks])
    penalties = 0.5 * np.maximum(0.536 - paths[:, 1:, 2], 0).sum(axis=1)
    assert list(result.tables["paths"]["penalty"]) == approx(penalties)
    assert list(result.tables["paths"]["final_retirement_delay"]) == approx(paths[:, -1, 0])
    assert paths[0, 6, 0] == paths[0, 12, 0] > paths[2, 12, 0]
    for level in 5, 50, 95:
        fan = result.tables["fans"][f"retirement_delay_p{level}"]
        assert list(fan) == approx(np.percentile(paths[:, :, 0], level, axis=0))
    page = result.page()
    assert page.charts[-1].title.startswith("Delay in retirement")
    assert "in nine futures out of ten" in page.headline


def test_a_review_forecasts_the_delays_from_the_mortality_that_it_knows():
    seen = set()

    def spy(path):
        seen.add(tuple(path["retirement_delay"]))
        return 0.0

    shocks = np.random.default_rng(4).normal(0, 0.1, YEARS)
    model = simulation([shocks], policies=["reviewed"], levers=["contribution"], costs=[spy])
    po.solve(replace(model, limits=po.Limits(latent_debt=5, deficit_ratio=0.5)))
    known = [shocks[np.minimum(range(YEARS + 1), year - 1)] for year in (1, 6, 11, 16)]
    assert seen == {tuple(Cohorts(model, row).delay) for row in [None, *known]}


def test_reports_comparisons_and_formulas_show_the_link():
    study = bundled("balance-link")
    model, page = study.model(), study.solve().page()
    assert Cohorts(model).delay[-1] == 37 / 12
    assert "delays retirement by 3 years and 1 month in the end" in page.headline
    assert "Delay in retirement" in [chart.title for chart in page.charts]
    studies = {"plain": scheme(), "linked": scheme(retirement=LINK)}
    assert list(po.compare(studies).tables["scores"]["final_retirement_delay"]) == [0, 2]
    text = " ".join(str(po.describe(model)).split())
    assert "0.6 times the gain in life expectancy at 65" in text
    assert "a multiple of 2" in text


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("retirement.share", 60, "For 60% write 0.6"),
        ("retirement.share", -1, "share"),
        ("retirement.every", 0, "every"),
        ("retirement.max_step", -1, "max_step"),
        ("retirement.age", 100, "only at ages 16 to 99"),
        ("divisor_every", 0, "divisor_every"),
        ("economy.indexation", "2%", "a number or a list or 'notional'"),
        ("economy.indexation", [0.01, "2%"], "each item of indexation must be a number"),
    ],
)
def test_bad_rules_are_refused(key, value, message):
    with pytest.raises(po.InputError, match=message):
        bundled("balance-link").changed({key: value}).model()


def test_python_arguments_of_the_wrong_kind_are_refused():
    with pytest.raises(po.InputError, match='a list of rates or "notional"'):
        po.NdcEconomy(indexation="wages")
    with pytest.raises(po.InputError, match="must be a RetirementLink"):
        scheme(retirement={"share": 1})


def test_doubtful_links_are_warned_of():
    with pytest.warns(po.PensoptWarning, match="For 0.25 years write 3"):
        po.RetirementLink(max_step=0.25)
    with pytest.warns(po.PensoptWarning, match="still work at the population's last age"):
        scheme(retirement=po.RetirementLink(5, max_step=16), horizon=60, economy=STEADY)
