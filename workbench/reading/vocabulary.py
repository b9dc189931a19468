"""What publishers call things, in English and Italian. To teach the reader a word, add it here.

Headers are joined by commas, best first. Case, accents, spaces and bracketed notes do not count.
Patterns are regular expressions, matched without regard to case.
"""

# Headers, by role

WHEN = {
    "time": "time, t, years, term, tenor, maturity, year, period, tempo, anni, anno, scadenza, "
    "months, month, days, weeks, mesi, mese, giorni, durata",
    "date": "date, payment date, pay date, due date, year to, data, data pagamento",
}
AMOUNT = (
    "amount, cash flow, cash flows, payment, payments, liability, liabilities, benefits, flow, "
    "outflow, importo, importi, flusso, flussi, pagamento, pagamenti, ammontare, prestazioni"
)
CURVE = {
    "time": WHEN["time"],
    "date": f"{WHEN['date']}, time period, observation date, curve date, new date, record date",
    "rate": "rate, spot rate, spot, zero rate, forward rate, forward, par yield, par rate, "
    "yield, interest rate, discount rate, tasso, tassi, rendimento",
    "factor": "factor, discount factor, discount, df, fattore di sconto, fattore",
}
BOND_ID = (
    "isin, isin code, codice isin, id, cusip, bond id, identifier, codice, bond, security, "
    "instrument, titolo, name, gilt name, nome, cusip number, sedol"
)
BOND_NAME = (
    "description, security description, bond description, name, security name, bond name, "
    "instrument name, gilt name, holding name, issue name, long name, short name, security, "
    "instrument, bond, title, descrizione, descrizione titolo, denominazione, nome, titolo, "
    "issuer, issuer name, gilt, stock, issue, holding, holdings, product, security des, ticker"
)
BOND_TYPE = (
    "type, security type, bond type, instrument type, tipo, tipologia, coupon type, rate type, "
    "interest type, asset type, product type, category, kind, tipo titolo, tipo bond, tipo cedola, "
    "tipo tasso, tipologia cedola, struttura bond, categoria"
)
LINKED = "linked, index linked, inflation linked, inflation indexed, tips, indicizzato"
BASE_INDEX = (
    "base index, base rpi, base rpi 87, base cpi, dated date cpi, ref cpi on dated date, "
    "reference cpi on dated date, base hicp, indice base"
)
INDEX_RATIO = (
    "index ratio, inflation factor, index factor, inflation index ratio, indexation coefficient, "
    "inflation coefficient, coefficiente di indicizzazione, coefficiente indicizzazione, "
    "coeff indicizzazione"
)
RATING = "rating, credit rating, composite rating, rating category, merito di credito"
BONDS = {
    "id": BOND_ID,
    "coupon": "coupon, coupon rate, cpn, cedola, tasso cedolare, cedola annua, cedola lorda, "
    "tasso cedola, annual coupon, interest rate",
    "period_coupon": "coupon per period, half year coupon, cedola semestrale, cedola periodale, "
    "tasso cedola periodale",
    "maturity": "maturity, maturity date, redemption date, years to maturity, scadenza, "
    "data scadenza, data di scadenza",
    "price": "clean price, price, ask, asked, ask price, offer, close, last price, mid, "
    "prezzo, corso secco, prezzo secco, prezzo ufficiale, quotazione, corso, offer price, "
    "asked price, closing price, close price, mid price, market price, prezzo di chiusura, "
    "prezzo di riferimento, ultimo prezzo, ultimo, price per 100",
    "dirty_price": "dirty price, full price, tel quel, prezzo tel quel, corso tel quel",
    "frequency": "frequency, coupon frequency, freq, coupons per year, frequenza, periodicita, "
    "payment frequency, periodicita cedola, cpn freq, coupon freq, interest frequency, "
    "frequenza cedola",
    "day_count": "day count, day count convention, day count basis, day count method, day cnt, "
    "day cnt des, dcc, day basis, accrual basis, base di calcolo, conteggio giorni",
    "dated_date": "dated date, interest accrual date, first accrual date, data godimento, "
    "data di godimento, godimento",
    "issue_date": "issue date, first issue date, data emissione, data di emissione",
    "first_coupon_date": "first coupon date, first coupon, data prima cedola, "
    "first interest payment date",
    "issuer": "issuer, emittente",
    "group": "group, gruppo",
    "available": "available, amount available, disponibile",
    "type": BOND_TYPE,
    "name": BOND_NAME,
    "coupon_kind": "coupon kind",
    "yield": "yield, asked yield, ask yield, yield to maturity, ytm, rendimento",
    "accrued": "accrued, accrued interest, rateo",
    "time": "time",
    "date": WHEN["date"],
    "amount": AMOUNT,
    "linked": LINKED,
    "base_index": BASE_INDEX,
    "index_ratio": INDEX_RATIO,
    "index_lag": "index lag, indexation lag, inflation lag, lag",
    "rating": RATING,
    "sector": "sector, industry sector, settore",
}
LINKED_SHARE = "linked, linked share, share linked, inflation linked share, quota indicizzata"
PRICE_INDEX = {
    "month": "month, yyyymm, time period, period, mese, periodo",
    "date": "date, observation date, day, data",
    "year": "year, anno",
    "value": "value, obs value, index value, price index, ref cpi, reference cpi, rpi, cpi, hicp, "
    "index, level, valore, indice",
}
DEFAULTS = {
    "year": "year, years, time, horizon, time horizon, term, tenor, anno, anni, maturity, "
    "years to maturity, duration, scadenza, durata, orizzonte",
    "rating": RATING,
    "probability": "probability, default probability, cumulative default probability, "
    "cumulative probability, cumulative default rate, default rate, pd, cumulative pd, probabilita",
}
HOLDINGS = {"bond": BOND_ID, "face": "face, nominal, face value, par, quantity, amount, nominale"}
SCENARIOS = {
    "scenario": "scenario, path, simulation, trial, scenario id, simulazione",
    "year": "year, time, t, anno, years, anni, month, months, mese, quarter, quarters",
}
TREE = {
    "node": "node, node id, id, nodo",
    "parent": "parent, parent id, parent node, padre",
    "probability": "probability, conditional probability, prob, probabilita",
    "time": "time, year, years, t, anno",
    "payment": "payment, payments, net payment, pagamento",
    "liability": "liability, liabilities, passivita",
}
HISTORY = {
    "date": "date, observation date, yyyymm, month, data, mese, time period",
    "time": "time, year, anno",
}

_AGE = "age, x, eta, eta x, exact age, alter, vollendetes alter, edad, leeftijd"
_MEMBER = "id, member, member id, name, matricola, codice, iscritto, nome"
MEMBER_NUMBER = (
    "member no, member number, membership no, membership number, member ref, member reference, "
    "reference, ref, employee no, employee number, employee id, staff no, staff number, ni number, "
    "payroll no, payroll number, nino, policy no, policy number, codice fiscale, numero iscritto"
)
PERSON_NAME = "name, member, nome, iscritto"
_SEX = "sex, gender, sesso"
_SALARY = "salary, wage, pay, earnings, retribuzione, stipendio, salario"
_PENSION = "pension, benefit, pensione"
_DEATH = (
    "qx, death probability, q, probability of death, mortality rate, probabilita di morte, "
    "probability of dying, 1000 qx"
)
LIFE_TABLE = {
    "age": _AGE,
    "death_probability": _DEATH,
    "survivors": "lx, survivors, sopravviventi, number of lives",
    "central_rate": "mx, nmx, central death rate, central mortality rate, central rate, "
    "central rate of mortality, tasso centrale di mortalita",
    "life_expectancy": "ex, life expectancy, expectation of life, speranza di vita",
}
POPULATION = {
    "age": _AGE,
    "actives": "actives, active members, attivi",
    "salary": _SALARY,
    "account": "account, notional account, montante",
    "entry_share": "entry share, quota ingressi",
    "retirement_probability": "retirement probability, probabilita di pensionamento",
    "pensioners": "pensioners, retirees, pensionati",
    "pension": _PENSION,
    "death_probability": _DEATH,
    "central_rate": LIFE_TABLE["central_rate"],
}
WELFARE_MEMBERS = {
    "id": _MEMBER,
    "bond_share": "bond share, alpha, quota obbligazioni",
    "contribution": "contribution, contributions, contributo",
    "weight": "weight, peso",
    "group": "group, gruppo",
}
MEMBERSHIP = {
    "id": _MEMBER,
    "age": _AGE,
    "sex": _SEX,
    "service": "service, years of service, anzianita",
    "salary": _SALARY,
    "pension": _PENSION,
    "count": "count, number, headcount, numero",
    "state": "state, stato",
}
SAVERS = {
    "id": _MEMBER,
    "age": _AGE,
    "sex": _SEX,
    "salary": _SALARY,
    "retirement_age": "retirement age, eta di pensionamento",
    "initial_wealth": "initial wealth, wealth, balance, montante",
    "contribution_rate": "contribution rate, aliquota",
    "salary_growth": "salary growth",
    "conversion_rate": "conversion rate, coefficiente",
    "replacement_rate": "replacement rate, target, goal, tasso di sostituzione",
}

# Units

SPANS = ("time", "year", "maturity", "service")  # roles that a header may count in months or days
PER_YEAR = {
    **dict.fromkeys(("y", "yr", "yrs", "year", "years", "a", "anno", "anni"), 1.0),
    **dict.fromkeys(("halfyear", "halfyears", "semester", "semesters", "semestri"), 2.0),
    **dict.fromkeys(("q", "qtr", "quarter", "quarters", "trimestre", "trimestri"), 4.0),
    **dict.fromkeys(("m", "mo", "mos", "mth", "mths", "month", "months", "mese", "mesi"), 12.0),
    **dict.fromkeys(("w", "wk", "wks", "week", "weeks", "settimana", "settimane"), 52.0),
    **dict.fromkeys(("d", "day", "days", "giorno", "giorni", "gg"), 365.0),
}
# A unit of time that a header mentions, and does not count in: `mid month`, `365 days`.
_SPAN = "|".join(word for word in PER_YEAR if len(word) > 1)
TIME_ASIDE = (
    rf"\b(\d+|mid|of|and|nearest|(at|on)( \w+)?) ({_SPAN})\b|\b({_SPAN}) (end|steps?|36\d)\b"
)
WORKING_DAYS = r"(business|working|trading).?days|giorni.lavorativi"
TENORS_IN = rf"\b(?:maturit|tenor|term|scadenz)\w*,? (?:\(|in |\(in )({_SPAN})\b"  # in a title
LINKING_WORDS = frozenset({"in", "to", "of", "di", "a", "alla"})  # as in "days to maturity"
RATE_UNITS = {"decimal": 1.0, "percent": 100.0, "per-thousand": 1000.0, "basis-points": 10_000.0}
RATE_UNIT_PATTERNS = {
    100_000.0: r"\bper 100[., ]?000\b",
    10_000.0: r"\bbps?\b|basis points|punti base|\bp\.b\b|\bper 10[., ]?000\b",
    1000.0: r"‰|\bper ?(mille|thousand|1[., ]?000)\b|(\bx|[×*]) ?1[.,]?000\b|\b1000 ?\*? ?q",
    100.0: r"%|\bper ?cent(o|age|uale)?\b|\bpct\b",
}

# The period of an amount, by how many make a year. The first that fits counts.
_PER = r"(per |an? |each |/ ?)"
PERIODS = {
    1.0: r"(?<!semi.)(?<!half.)(?<!\bbi.)(annual(i[sz]ed|ly|e)?|yearly)|annu[ao]"
    rf"|{_PER}(year|annum)|p\.?a\.?|(twelve|12).monthly",
    2.0: rf"(semi|bi).?annual(ly)?|half.?yearly|(six|6).monthly|semestrale|{_PER}half.year",
    4.0: rf"quarterly|trimestrale|{_PER}(quarter|qtr)|(three|3).monthly",
    6.0: r"(two|2).monthly|bimestrale",
    13.0: r"(four|4).weekly|(per|every) (four|4) weeks",
    24.0: r"semi.?monthly|twice.(a.|per.)?month(ly)?",
    26.0: rf"fortnightly|(bi.?|two.|2.)weekly|{_PER}fortnight|(per|every) (two|2) weeks",
    12.0: rf"monthly|mthly|mensil[ei]|al mese|{_PER}(month|mth|mo)|pcm|p[./]?m\.?"
    r"|(?<=\()month(?=\))",
    52.0: rf"weekly|settimanale|{_PER}(week|wk)|p[./]?w\.?|(?<=\()week(?=\))",
}
# Periods of which a year has no agreed number.
VAGUE_PERIOD = rf"\b(hourly|daily|bi.?monthly)\b|(\b|(?=/)){_PER}(hour|hr|day)\b"
THIRTEEN_MONTHS = r"mensil|al mese"  # Italian pay and pensions often have a thirteenth month
PAID = r"\b(paid|payable|instal+ments?|pagat[ao])\b"
WORKING_TIME = rf"(\b|(?<=\d))(hours?|hrs?|h|days?) ?{_PER}\w+"  # as in `Salary (35 hours a week)`
BESIDE_A_PERIOD = r"per|each|gross|net|amount|lord[ao]|nett[ao]"  # as in `(net, per month)`
# In a title, what makes a period that of the amounts, and not that of the report.
BY_PERIOD = r"(ly|le) (amount|figure|pension|salar|pay\b|benefit|wage)|\bper \w|(i|e) mensil"
RATE_BY_PERIOD = (
    rf"(\b|(?=/)){_PER}(month|week|quarter|day)\b|\bp\.m\.|\bal mese"
    r"|\b(month|week|quarter)ly (\w+ )?(growth|probab|q)|(growth|probability|qx) \((month|week)ly"
)
YEARLY = ("salary", "pension", "contribution")  # the roles that are amounts for a year
# The roles that are amounts of money or numbers of people, which a header may count in thousands.
AMOUNTS = (
    *YEARLY,
    *("amount", "face", "available", "payment", "liability", "account"),
    *("initial_wealth", "count", "actives", "pensioners"),
)
CURRENCIES = r"[$£€¥]|gbp|eur|euros?|usd|chf|jpy|cad|aud|nzd|sek|nok|dkk|pln|czk|cny|hkd|zar"
_SIGN = rf"(?<![a-z])(?:{CURRENCIES}) ?"
_NO_FIGURE = r"(?<![\d.,])(?<![\d.,] )"
MONEY_SCALES = {
    1e12: rf"{_NO_FIGURE}(\b|{_SIGN})(tn|trn|trillions?)\b",
    1e9: rf"{_NO_FIGURE}(\b|{_SIGN})(bn|bln|billions?|mld|mrd|miliardi)\b|{_SIGN}b\b",
    1e6: rf"{_NO_FIGURE}(\b|{_SIGN})(mn|mln|mio|millions?|milioni)\b|{_SIGN}['’]?mm?\b"
    rf"|{_NO_FIGURE}\bm ?({CURRENCIES})(?![a-z])|[(\[](?-i:m|mm|MM)[)\]]",
    1e3: rf"{_NO_FIGURE}(?<!per )(\b|{_SIGN})(thousands?|migliaia|tsd|000s?)\b|{_SIGN}k\b"
    rf"|{_NO_FIGURE}\bk ?({CURRENCIES})(?![a-z])|[(\[]k[)\]]|(\bx|×) ?1[.,]?000\b|\b1,?000s\b"
    r"|\bt(€|(eur|chf|usd)\b)",
}
UNIT_NOTE = r"[(\[].*[)\]]$|(all )?(figures|values|data|rates|units?|dati|valori|in)\b|%|per ?cent"
# A title whose unit may be that of something else than the rates, as in `Yields with spreads (bp)`.
UNIT_ASIDE = (
    r"\b(with|and|plus|including|net of|after) (\w+ )?(spread|fee|cost|change|shock|shift)s?,? "
    r"([(\[]|in )(%|per ?cent|bp|basis|in )|\b(as|in|are) (a )?decimals?\b(?! places)"
)
LOGARITHMS = r"\b(log|ln|logarithmic|logaritmic[oi]|log(ret|rtn)\w*)\b|continuously.compounded"
RETURN = r"ret(urns?)?(?![a-z])|rtn|rendiment"
NO_RETURN = r"price|index|level|value|wealth|yield|rate|ratio|salary|wage|vol"
# Returns that are not over one step of a history.
RUNNING_RETURNS = r"cumulative|\b[ymq]td\b|year.to.date|since (inception|launch)|cumulat[oi]"
YEAR_ON_YEAR = (
    r"\by[ /-]?o?[ /-]?y\b|year.o(n|ver).year|\b(12|twelve).?m(onths?)? (ret|change|roll)"
)
# Columns of free text, whose cells say nothing of how a row is to be read.
DESCRIPTIVE = r"name|nome|marital|civil|ticker|symbol|city|town|address|source"

# Columns that say which part of a year a row is for, by how many parts a year has.
PARTS_OF_YEAR = {
    0: "period, periodo, per, season, subperiod",  # its cells say how long the part is
    2: "half, semester, semestre",
    4: "quarter, quarters, qtr, qrt, qrtr, q, trimestre, trim, quartal",
    12: "month, months, mon, mth, mo, mm, mese, monat",
    52: "week, weeks, wk, settimana",
    365: "day, days, dd, giorno",
}
AROUND_A_PART = frozenset(  # as in "fiscal quarter" and "month of the year"
    {"no", "nr", "num", "number", "name", "id", "of", "the", "year", "fiscal", "calendar", "end"}
)
# The day for which a whole table holds, as a column and within a heading.
AS_OF = (
    "as of, as at, as of date, as at date, valuation date, curve date, price date, pricing date, "
    "quote date, close of business date, cob date, reference date, data di riferimento, "
    "data di valutazione"
)
AS_AT = (
    r"(?:\b(?:as (?:at|of)|(?:valuation|curve|price) date|dati al)|^date"
    r"|\b(?:curve|yields|rates|prices)(?: at| on| for)?)[:,]? "
    r"(\d{4}-\d\d-\d\d|\d\d?[/.-]\d\d?[/.-]\d{4}"
    r"|\d\d?(?:st|nd|rd|th)?[ -][a-z]+[ -]\d{4}|[a-z]+ \d\d?,? \d{4})"
)
NO_PAYMENT = (
    r"\b(cumulative|cumulat[oi]|present value|valore attuale|n?pv|(?<!no[nt].)(?<!un.)discounted)\b"
)
REAL_MONEY = (
    r"\breal\b(?! estate)|today.?s (money|prices|terms)|constant prices|\b\d{4} (prices|money)"
)

# Tenors as headers. Each pattern has a `number`, and a `unit` unless it counts years; its value is
# what the number is divided by. Columns with the same `family` and `ending` make one curve.
TENOR_PATTERNS = {
    r"(?P<family>ZC)(?P<number>\d{3,4})YR": 100,
    r"(?P<family>.*?[ _.-]|[a-z]+)??(?P<number>\d{1,5}([.,_]\d+)?)[ _-]*(?P<unit>[a-z]+)"  # 6 Mo
    r"( ?(?P<months>\d\d?)m)?(?P<ending>[ _.].*)?": 1,
    r"(?P<family>RIFL[A-Z]+?|SVEN|TIPS)(?P<unit>[YM])(?P<number>\d\d)(_\S*)?": 1,
    r"(?P<family>SVENPY|SVENF|TIPSPY|TIPSF|BKEVEN|DGS|GS|DFII|THREEFY)(?P<number>\d\d?)": 1,
    r"(?P<family>)(?P<unit>y|m|year|month|anno)[ _]?(?P<number>\d{1,3})": 1,
}
TIME_UNIT = (
    "unit, units, time unit, tenor unit, term unit, unita"  # a column that says "MO" or "YR"
)
# What the header of a column of rates may say of them.
CURVE_KINDS = {
    "spot": r"\bspot\b|\bzero\b|\ba pronti\b",
    "forward": r"\bforward|\bfwd\b|\ba termine\b",
    "par": r"\bpar\b|\bswap\b",
}
KIND_IN_TITLE = r"(?<!instantaneous )\b(par|forward|spot|zero.coupon) (yield|rate|curve)"
CURVE_LABELS = (  # columns that say what the rates are
    "type, kind, rate type, curve type, yield type, curve, measure, basis, compounding, "
    "compounding frequency, convention, tipo, capitalizzazione"
)
COMPOUNDINGS = {"continuous": r"continu", "semiannual": r"semi.?annual|semestral"}
OTHER_COMPOUNDING = r"(month|quarter|dai)ly.compound|compound\w*.(month|quarter|dai)ly"
# What a publisher's family holds, where one file has several.
FAMILY_KINDS = {
    **dict.fromkeys(("sven", "tips"), "spot"),
    **dict.fromkeys(("svenpy", "tipspy"), "par"),
    **dict.fromkeys(("svenf", "tipsf"), "forward"),
}
INSTANTANEOUS = r"instantaneous|istantane|^(sven|tips)f\d"

# Bonds. A type column is short and about the bond, so it is searched more freely than a name.

KINDS_IN_NAMES = {
    "linked": r"(index|inflation|rpi|cpi)[ -]?(link|protect|index)|\binfl\w*[ -](in?de?x|ix|prot)"
    r"|\blinker|\btips\b|\bi[/-]l\b|\b(ukti|tii|dbri|obli|bundei|ilb|rrb|spgbei|acgbi)\b|€i\b"
    r"|\b(btp|oat)[ -]?e?i\b|\bbtp[ -]?italia\b|indicizzat|\binflazione|inflationsindex"
    r"|\b(rpi|cpi|lpi|hicp)\b(?! [a-z]{4,} [a-z\d])|\(cpi\)|\breal return\b|% (il|ei)\b|\bindex\."
    r"|\b(treasury|treas|tsy|ust?|based) tip\b|\btip\b(?![ -]+(?!bond|note)[a-z]{2,}\b(?! ?\d))",
    "floating": r"\bfrns?\b|\bfloat(ing|er)|\bfloat(?! ?[a-z])|\bfltg?\b|\bvar(iable)?[ -]rate"
    r"|\bvar +\d|\bccts?[ -]?eu\b|\bccts?\b(?! [a-z]{4})|tasso variabile|\btv (eur|[a-z]{2}\d\d)"
    r"|\b(euribor|libor|sofr|sonia|estr)\b|\bcms ?\d+y|fix\w*[ -]to[ -]fl",
}
KINDS_IN_TYPES = {
    "linked": r"index|linke[dr]|inflation|indicizz|^il$|^real$",
    "floating": r"variab|^var$|^fl$",
}
# Linkers that follow another index than their market's, or another rule: BTP Italia pays its uplift
# with each coupon, an LPI bond is capped, and the rest are other countries'.
OTHER_LINKED = (
    r"\bbtp[ -]?it(alia)?\b|\bfoi\b|\boat[ -]?i\b|\blpi\b|limited price ind|\breal return\b"
    r"|\b(rrb|acgbi|jgbi|sgbi|ntn-?b|udibonos?)\b|capital[ -]indexed"
)
INDEX_LAG = r"(?<![\d.,])(\d\d?)[ -]?(?:m|mths?|months?|mesi)\b"
DENIALS = (
    r"\b(non|not|senza|no)[ -]?(index\w*|inflation|link\w*|indicizz\w*|float\w*)([ -]link\w*)?"
)
NO_COUPON = r"\bbills?\b|\bstrips?\b|\bzero|\bbot\b|\bctz\b|\bzc\b|\buk(tb|s|r)\b"
# Columns whose mere filling, with other than 0, 1 or no, marks a bond.
MARKING_COLUMNS = {
    "linked": f"{INDEX_RATIO}, {BASE_INDEX}, ref cpi, reference cpi",
    "floating": "quoted margin, floater spread, floating rate index, reference rate, reset date, "
    "next reset date, parametro di indicizzazione",
}
# Columns that say yes or no.
FLAG_COLUMNS = {
    "linked": LINKED,
    "floating": "floating, floating rate, floater, frn, tasso variabile",
}
YES = frozenset({"true", "yes", "y", "1", "si", "s", "x", "vero"})
NO = frozenset({"false", "no", "n", "0", "falso"})
PRICE_TYPE = "price type, quote type, tipo prezzo"
REPAYMENT_TYPE = (
    "maturity type, mty typ, redemption type, repayment type, redemption, repayment, structure, "
    "amortisation, amortization, amortisation type, amortization type, call type, features, "
    "option type, embedded option, notes, note, comment, comments, remarks, tipo rimborso, rimborso"
)
DIRTY = r"dirty|tel quel"
COUPON_INTERVAL = "coupon period, coupon interval, coupon tenor, months between coupons"
FREQUENCIES = {
    **dict.fromkeys(("annual", "annually", "yearly", "annuale", "annua", "ann", "a"), 1),
    **dict.fromkeys(("semiannual", "semiannually", "halfyearly", "semestrale", "semi"), 2),
    **dict.fromkeys(("twiceayear", "twiceyearly", "sa", "s"), 2),
    "quadrimestrale": 3,
    **dict.fromkeys(("quarterly", "trimestrale", "qtrly", "q"), 4),
    "bimestrale": 6,
    **dict.fromkeys(("monthly", "mensile", "m"), 12),
    **dict.fromkeys(("zero", "zerocoupon", "zc"), 0),
}

# Cells

TOTALS = frozenset(
    {"total", "totals", "totale", "totali", "grandtotal", "sum", "somma", "totalegenerale"}
)
NOTE_OPENINGS = r"(sources?|notes?|font[ei]|nota|disclaimer|last updated?) ?:|©|copyright\b"
END_MARK = r"\W*(end|eof)\W*"
JOINING_WORDS = "and|or|but|the|which|with|for|from|not|as|by|net|e|che"
SHEET_ERRORS = frozenset(
    {"#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}
    | {"#N/D", "#RIF!", "#VALORE!", "#NOME?", "#NULLO!"}
)
UNCALCULATED = "#FORMULA!"  # what the reader puts for a formula with no stored value
BROKEN = SHEET_ERRORS | {UNCALCULATED}
_YEARS_OLD = r"(years?( old)?|yrs?|y|jahre?n?|ann[oi]|ans?|a[ñn]os?|jaar|år|vuotta|lata?|rok)\.?"
OPEN_AGE = (
    r"\+|(and|or|&) (over|older|above|more|up)|e (oltre|pi[uù])|o pi[uù]"
    r"|(und|oder|u\.) (älter|mehr)|(et|ou) plus|[yo] m[aá]s|(en|of) ouder|^y_?ge|^(≥|>=)"
)
SPELT_AGE = (
    r"(?!\d+$)"  # a bare number needs no spelling
    rf"(y_?ge|y|age |(≥|>=) ?)?(?P<age>\d+) ?([-–] ?\d+ ?)?({_YEARS_OLD} ?)?(({OPEN_AGE}) ?)?"
    rf"({_YEARS_OLD})?|y_lt1"
    rf"|(less than|under|unter|meno di|moins d['e]|<) ?(1|one|une?) ?({_YEARS_OLD})?"
)
MISSING_RETURNS = (-0.9999, -9.99)  # Kenneth French's -99.99% and -999%
SEXES = {
    **dict.fromkeys(("m", "male", "man", "maschio", "uomo"), "male"),
    **dict.fromkeys(("f", "female", "woman", "femmina", "donna"), "female"),
}
# A member's status, as words in lower case that are joined by spaces. The first that fits counts.
STATUSES = {
    "deferred": r"\b(deferreds?|preserved|frozen|paid up|dormant|inactive|leavers?"
    r"|differit[oaie]|silent[ei]|dormient[ei]|inattiv[oaie]|cessat[oaie])\b|\bdefd?\b"
    r"|^(d|dv|tv|vested|terminated|resigned|left( service)?)$"
    r"|\b(term|terminated|separated) vested|\bvested term",
    "survivor-of-active": r"\bindiretta\b",
    "survivor-of-old-age": r"\b(survivors?|surviving|spouses?|widow(er)?s?|depend[ae]nts?"
    r"|beneficiary|superstit[ei]|reversibilita|vedov[oaie])\b",
    "gone": r"\b(deceased|dead|died|death|transferred out|transfer out|refunded|exited|ceased"
    r"|commuted|decedut[oaie]|riscattat[oaie]|trasferit[oaie])\b",
    "disability": r"\b(disabled|disability|ill health|incapacity|invalid(ity|ita|[oaie])"
    r"|inabil(ita|[ei]))\b",
    "old-age": r"\b(pensioners?|retired|retirees?|in pay(ment)?|annuitants?|old age"
    r"|pensionat[oaie]|in pensione|quiescen(za|te)|vecchiaia|anticipata)\b|^(p|pen|pens|r|ret)$",
    "active": r"\b(actives?|contributing|contributor|employed|employee|in service|attiv[oaie]"
    r"|in servizio|contribuente)\b|^(a|act|(full|part) time)$",
}
STATUS_DENIALS = r"\b(non(?! vested)|not|no|ex|former|pending|suspended|sospes[oa]|child|orphan)\b"
STATUS = r"\b(status|stato)\b"  # in a header
NOT_OWN_STATUS = (
    r"marital|civil|spouse|partner|beneficiar|previous|prior|former|note|comment|remark|name|nome"
    r"|address|health|smok|tax|^fund$|invest|style|strateg|portfolio"
)
MARITAL = r"married|single|divorced|coniugat[oa]|celibe|nubile|m"
DEFERRED_COLUMN = (
    r"(is |annual |monthly )?(deferred|preserved|differit[oa])( (member|flag|y n))?"
    r"|(annual |monthly )?((deferred|preserved) (pension|benefit)|pension deferred"
    r"|pensione differita)( .*)?"
)
IN_PAYMENT_COLUMN = r"(is |pension )?(in payment|retired|in pagamento)( flag| y n)?"
PENSION_START_COLUMN = (
    r"(pension|benefit|payment|annuity) (start|starts|commencement)( at)?( age| date)?"
    r"|(pension )?(payable|deferred) (from|until|to)( age| date)?|(start|commencement) age"
    r"|retirement date|date of retirement|(data )?decorrenza( pensione)?"
)
NOT_YET_PAID = r"\b(deferreds?|preserved|accrued|projected|differit[oaie]|maturata)\b"
# Files that hold no table, by their first bytes.
OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1": "a Parquet file",
    b"SQLite format": "an SQLite database",
}
