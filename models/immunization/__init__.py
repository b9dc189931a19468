"""Bond portfolios that cover a fund's liabilities."""
