"""How the count of discoveries varies with the seed, on the real data that PRML_TEST_DATA holds.

python -m benchmarks.seeds
"""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import fit_serially, in_parallel, print_table
from benchmarks.rough_designs import data_folder

SEEDS = 16
FEWEST = 100  # discoveries
_Z, _EMPIRICAL = {"type": "two_groups"}, {"type": "two_groups", "null": "empirical"}
_EFFECTS = {"type": "effects"}
FITS: list[tuple[str, dict[str, Any]]] = [
    *(
        (f"z_{name}.csv", model)
        for name in ("brca", "hiv", "prostate", "synchrony")
        for model in (_Z, _EMPIRICAL)
    ),
    *((f"p_{name}.csv", _Z) for name in ("airway", "hedenfalk", "proteomics")),
    *(
        (f"est_{name}.csv", model)
        for name in ("deseq2_macrophage", "gwas_sle_3loci", "prostate", "upworthy")
        for model in (_Z, _EFFECTS)
    ),
    ("est_plink2_mouse_cd8.glm.linear", _EFFECTS),
    ("est_neighborhoods.csv", _EFFECTS),
    ("p_amnesia_discrete.csv", _Z | {"one_sided": True}),
    ("count_caers.csv", {"type": "poisson", "one_sided": True, "zero_truncated": True}),
    ("panel_sp500.csv.gz", {"type": "ar1"}),
]


def spread_of(name: str, model: dict[str, Any]) -> list[str]:
    path, fits = Path(data_folder() or "", name), []
    for seed in range(SEEDS):
        fits.append(fit_serially(path, model, seed=seed).summary)
        if fits[0]["discoveries"] < FEWEST:
            return []
    counts = [fit["discoveries"] for fit in fits]
    reported = [fit["seed_spread"] for fit in fits if fit["seed_spread"] is not None]
    options = ", ".join(f"{key} {value}" for key, value in model.items() if key != "type")
    return [
        name,
        f"{model['type']} {options}".strip(),
        f"{min(counts):,} to {max(counts):,}",
        f"{np.std(counts, ddof=1) / np.mean(counts):.1%}",
        f"{np.mean(reported):.1%}" if reported else "",
    ]


if __name__ == "__main__":
    if not data_folder():
        raise SystemExit("Set PRML_TEST_DATA to the folder of real data.")
    header = ["file", "model", "discoveries", "sd", "mean `seed_spread`"]
    print_table(f"{SEEDS} seeds", header, filter(None, in_parallel(spread_of, FITS)))
