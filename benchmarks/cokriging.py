"""Times a cokriging forecast of San Francisco, and repeats Table 1 of Yang et al. (2020) over 26 weeks.

    python -m benchmarks.cokriging

The covariate is the transitional zones in satellite night lights. "Trend alone" is the `kde` baseline over the same
104 weeks, which is cokriging without its kriging.
"""

import json

from benchmarks.measure import measure, print_machine, print_markdown, real_store, target
from tests.support.servers import DATA
from tests.support.stack import BEATCAST

REGION = "san-francisco"
RUNS = {
    "`cokriging` with zones": ["--model", "cokriging", "--covariate", "zones"],
    "`cokriging`": ["--model", "cokriging"],
    "Trend alone": ["--model", "kde", "--set", "days=728"],
    "`cokriging`, 75m kernel": ["--model", "cokriging", "--set", "bandwidth=75m"],
    "`kde-rff`": ["--model", "kde-rff"],
}
FORMATS = {"correlation": ".4f", "rmse": ".5f", "pai": ".1f", "pei": ".3f"}


def main() -> None:
    print_machine()
    with real_store(REGION) as stack:
        environment = stack.environment
        lights = DATA / "san_francisco/viirs.tif"
        added = measure(
            [BEATCAST, "covariate", "add", REGION, "zones", lights, "--transform", "nightlight-edges"], environment
        )
        print(f"Adding the covariate: {added.seconds:.1f} s, {added.megabytes:.0f} MB")
        done = measure([BEATCAST, "forecast", REGION, "--cell", "150m", *RUNS["`cokriging` with zones"]], environment)
        target("A forecast of all types at 150 m with night lights, s", done.seconds, at_most=10)
        target("The same, MB", done.megabytes, at_most=1000)

        for crime_type in ("assault", "robbery"):
            rows = {name: [name] for name in RUNS}
            for shift in ("weekday", "weekend"):
                what = ["--crime-type", crime_type, "--shift", shift, "--end", "2024-10-28", "--periods", 26]
                for name, options in RUNS.items():
                    scores = json.loads(stack.run("backtest", REGION, *what, *options, "--json"))["models"][0]
                    rows[name] += [format(scores[score], spec) for score, spec in FORMATS.items()]
            header = [crime_type.capitalize(), "Weekday r", "RMSE", "PAI", "PEI", "Weekend r", "RMSE", "PAI", "PEI"]
            print_markdown(header, list(rows.values()))


if __name__ == "__main__":
    main()
