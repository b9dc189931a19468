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
    "payment frequency, periodicita cedola",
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
    "year": "year, years, time, horizon, time horizon, term, tenor, anno, anni",
    "rating": RATING,
    "probability": "probability, default probability, cumulative default probability, "
    "cumulative probability, cumulative default rate, default rate, pd, cumulative pd, probabilita",
}
HOLDINGS = {"bond": BOND_ID, "face": "face, nominal, face value, par, quantity, amount, nominale"}
SCENARIOS = {
    "scenario": "scenario, path, simulation, trial, scenario id, simulazione",
    "year": "year, time, t, anno",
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

_AGE = "age, x, eta, eta x, exact age"
_MEMBER = "id, member, member id, name, matricola, codice, iscritto, nome"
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

SPANS = ("time", "maturity", "service")  # the roles that a header may count in months or days
PER_YEAR = {
    **dict.fromkeys(("y", "yr", "yrs", "year", "years", "a", "anno", "anni"), 1.0),
    **dict.fromkeys(("q", "qtr", "quarter", "quarters", "trimestre", "trimestri"), 4.0),
    **dict.fromkeys(("m", "mo", "mos", "mth", "mths", "month", "months", "mese", "mesi"), 12.0),
    **dict.fromkeys(("w", "wk", "wks", "week", "weeks", "settimana", "settimane"), 52.0),
    **dict.fromkeys(("d", "day", "days", "giorno", "giorni", "gg"), 365.0),
}
LINKING_WORDS = frozenset({"in", "to", "of", "di", "a", "alla"})  # as in "days to maturity"
RATE_UNITS = {"decimal": 1.0, "percent": 100.0, "per-thousand": 1000.0, "basis-points": 10_000.0}
RATE_UNIT_PATTERNS = {
    100_000.0: r"\bper 100[., ]?000\b",
    10_000.0: r"\bbps?\b|basis points|punti base|\bp\.b\b|\bper 10[., ]?000\b",
    1000.0: r"‰|\bper ?(mille|thousand|1[., ]?000)\b|(\bx|[×*]) ?1[.,]?000\b|\b1000 ?\*? ?q",
    100.0: r"%|\bper ?cent(o|age|uale)?\b|\bpct\b",
}

# The period of an amount, by how many make a year. The first that fits counts.
_PER = r"(per |a |each |/ ?)"
PERIODS = {
    1.0: rf"(?<!semi.)(?<!half.)(annual(i[sz]ed|ly|e)?|yearly)|annu[ao]"
    rf"|{_PER}(year|annum)|p\.?a\.?",
    2.0: rf"semi.?annual(ly)?|(half.?yearly|six.monthly)|semestrale|{_PER}half.year",
    4.0: rf"quarterly|trimestrale|{_PER}(quarter|qtr)",
    13.0: r"(four|4).weekly",
    26.0: rf"fortnightly|bi.?weekly|{_PER}fortnight",
    12.0: rf"monthly|mthly|mensil[ei]|al mese|\w*{_PER}(month|mth|mo)|pcm|p[./]?m\.?",
    52.0: rf"weekly|settimanale|\w*{_PER}(week|wk)|p[./]?w\.?",
}
YEARLY = ("salary", "pension")  # the roles that are amounts for a year
# The roles that are amounts of money or numbers of people, which a header may count in thousands.
AMOUNTS = (
    *YEARLY,
    *("amount", "face", "available", "payment", "liability", "contribution", "account"),
    *("initial_wealth", "count", "actives", "pensioners"),
)
CURRENCIES = r"[$£€¥]|gbp|eur|euros?|usd|chf|jpy|cad|aud|nzd|sek|nok|dkk|pln|czk|cny|hkd|zar"
_SIGN = rf"(?<![a-z])(?:{CURRENCIES}) ?"
_NO_FIGURE = r"(?<![\d.,])(?<![\d.,] )"
MONEY_SCALES = {
    1e12: rf"{_NO_FIGURE}(\b|{_SIGN})(tn|trn|trillions?)\b",
    1e9: rf"{_NO_FIGURE}(\b|{_SIGN})(bn|bln|billions?|mld|mrd|miliardi)\b|{_SIGN}b\b",
    1e6: rf"{_NO_FIGURE}(\b|{_SIGN})(mn|mln|mio|millions?|milioni)\b|{_SIGN}['’]?mm?\b"
    rf"|{_NO_FIGURE}\bm ?({CURRENCIES})(?![a-z])|[(\[]mm?[)\]]",
    1e3: rf"{_NO_FIGURE}(?<!per )(\b|{_SIGN})(thousands?|migliaia|tsd|000s?)\b|{_SIGN}k\b"
    rf"|{_NO_FIGURE}\bk ?({CURRENCIES})(?![a-z])|[(\[]k[)\]]|(\bx|×) ?1[.,]?000\b|\b1,?000s\b",
}
LOGARITHMS = r"\b(log|ln|logarithmic|logaritmic[oi]|logret\w*)\b|continuously.compounded.ret"
# Columns of free text, whose cells say nothing of how a row is to be read.
DESCRIPTIVE = r"name|nome|marital|civil|ticker|symbol|city|town|address|source"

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
COMPOUNDINGS = {"continuous": r"continu", "semiannual": r"semi.?annual|semestral"}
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
    r"|\b(rpi|cpi|lpi|hicp)\b(?! [a-z]{4,} [a-z\d])|\(cpi\)|\breal return\b|% (il|ei)\b|\bindex\.",
    "floating": r"\bfrns?\b|\bfloat(ing|er)|\bfloat(?! ?[a-z])|\bfltg?\b|\bvar(iable)?[ -]rate"
    r"|\bvar +\d|\bccts?[ -]?eu\b|\bccts?\b(?! [a-z]{4})|tasso variabile|\btv (eur|[a-z]{2}\d\d)"
    r"|\b(euribor|libor|sofr|sonia|estr)\b|\bcms ?\d+y|fix\w*[ -]to[ -]fl",
    "stepped": r"\bstep[ -]?(up|down|cpn|coupon)|\bbtp[ -]?(valore|futura|pi[uù])\b",
}
KINDS_IN_TYPES = {
    "linked": r"index|linke[dr]|inflation|indicizz|^il$|^real$",
    "floating": r"variab|^var$|^fl$",
    "stepped": r"\bstep",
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
    "callable": "call date, next call date, first call date, data call",
}
# Columns that say yes or no.
FLAG_COLUMNS = {
    "linked": LINKED,
    "floating": "floating, floating rate, floater, frn, tasso variabile",
    "callable": "callable",
}
YES = frozenset({"true", "yes", "y", "1", "si", "s", "x", "vero"})
NO = frozenset({"false", "no", "n", "0", "falso"})
PRICE_TYPE = "price type, quote type, tipo prezzo"
CURRENCY = "currency, ccy, valuta, divisa"
DIRTY = r"dirty|tel quel"
FREQUENCIES = {
    **dict.fromkeys(("annual", "annually", "yearly", "annuale"), 1),
    **dict.fromkeys(("semiannual", "semiannually", "halfyearly", "semestrale"), 2),
    **dict.fromkeys(("quarterly", "trimestrale"), 4),
    **dict.fromkeys(("monthly", "mensile"), 12),
}

# Cells

TOTALS = frozenset(
    {"total", "totals", "totale", "totali", "grandtotal", "sum", "somma", "totalegenerale"}
)
SHEET_ERRORS = frozenset(
    {"#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}
    | {"#N/D", "#RIF!", "#VALORE!", "#NOME?", "#NULLO!"}
)
UNCALCULATED = "#FORMULA!"  # what the reader puts for a formula with no stored value
BROKEN = SHEET_ERRORS | {UNCALCULATED}
SPELT_AGE = (
    r"(y_?ge|y)?(?P<age>\d+) ?(\+|years?|(years )?(and|or) (over|older)|e (oltre|pi[uù])"
    r"|[-–] ?\d+)?|y_lt1|less than (1|one) year|under 1|< ?1"
)
MISSING_RETURNS = (-0.9999, -9.99)  # Kenneth French's -99.99% and -999%
SEXES = {
    **dict.fromkeys(("m", "male", "man", "maschio", "uomo"), "male"),
    **dict.fromkeys(("f", "female", "woman", "femmina", "donna"), "female"),
}
STATES = {
    **dict.fromkeys(("pensioner", "pensionato"), "old-age"),
    **dict.fromkeys(("survivor", "superstite"), "survivor-of-old-age"),
    "disabled": "disability",
    "attivo": "active",
}
# Files that hold no table, by their first bytes.
OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1": "a Parquet file",
    b"SQLite format": "an SQLite database",
}
