"""LP against NLP for each week of a year of OMIE prices, by one sweep.

Arguments: the folder with OMIE's marginalpdbc files of 2024, and optionally the numbers of weeks and workers.
"""

import sys
from datetime import date, timedelta
from pathlib import Path

import hydromodels as hm


def price_weeks(folder, weeks=52, workers=None):
    prices = {"file": str(Path(folder).resolve() / "marginalpdbc_2024*"), "column": "ES"}
    mondays = [date(2024, 1, 1) + timedelta(weeks=week) for week in range(weeks)]
    variants = {
        str(monday): {"horizon.start": monday, "horizon.timezone": "Europe/Madrid", "market.price": prices}
        for monday in mondays
    }
    return hm.sweep("head-sensitive-cascade", variants, ["lp", "nlp"], workers=workers)


if __name__ == "__main__":
    table = price_weeks(sys.argv[1], *map(int, sys.argv[2:]))
    print(table.groupby("method")[["runnable_profit", "violations"]].sum())
    print(table.query("method == 'nlp'")["gain_over_lp"].describe())
