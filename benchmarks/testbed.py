"""Our samplers and the four NUTS backends on the test bed, for docs/testbed.md."""

import warnings

import laborzoo as lz
from scripts import figures
from scripts.tables import DOCS, rewrite

SAMPLERS = ("auto", "pymc", "nutpie", "numpyro", "blackjax")


def cell(row):
    if row["verdict"] != "right":
        return f"**{row['verdict']}**" if row["verdict"] in ("wrong", "failed") else row["verdict"]
    speed = f"{float(f'{row.ess_per_second:.2g}'):,.0f}"
    return speed + f" ({row.ess_per_1000_gradients:.0f})" * (row.ess_per_1000_gradients > 0)


def write():
    with warnings.catch_warnings(action="ignore", category=lz.TrustWarning):  # The table has them.
        lz.testbed.score("auto", draws=50, tune=50, random_seed=0, quiet=True)  # Kernels compile.
        scores = lz.testbed.score(SAMPLERS, draws=2000, random_seed=1)
    print(scores)
    rows = [
        "| posterior | " + " | ".join(f"`{x}`" for x in SAMPLERS) + " | largest error if right |"
    ]
    rows.append("|---" * (len(SAMPLERS) + 2) + "|")
    for name, runs in scores.table.groupby("posterior", sort=False):
        errors = runs.query("verdict == 'right'")["error"]
        cells = [
            *(cell(row) for _, row in runs.iterrows()),
            f"{errors.max():.2f}" * bool(errors.size),
        ]
        rows.append(f"| `{name}` | {' | '.join(cells)} |")
    rewrite(DOCS / "testbed.md", "scores", rows)
    figures.save("testbed", scores.plot())
