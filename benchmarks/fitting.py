"""Fits published concrete columns, and drives each fitted specimen through its record's peaks.

python benchmarks/fitting.py [COUNT]     with LABCTL_SAMPLE_DATA set to the folder that holds corpus/
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import random
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import show

from labctl.analysis.turning import turning_points
from labctl.fitting.own_laws import OwnLaw
from labctl.fitting.search import fit
from labctl.fitting.target import make_target
from labctl.laws.keys import SpecimenTable
from labctl.laws.specimen import build_specimen
from labctl.laws.spring import Spring


def errors(keys, x, y):
    """In energy and greatest force, through the simulator's spring and peaks that the fit did not choose."""
    spring = Spring(build_specimen(SpecimenTable(**keys), 1, (1, 1)).law())
    peaks = [0.0, *x[turning_points(x, 0.01 * np.ptp(x))[1:]]]
    path = np.interp(np.linspace(0, len(peaks) - 1, 100 * (len(peaks) - 1) + 1), range(len(peaks)), peaks)
    forces = []
    for position in path.tolist():
        spring.move(position / 1e3)
        forces.append(spring.force / 1e3)
    return np.trapezoid(forces, path) / np.trapezoid(y, x) - 1, np.abs(forces).max() / np.abs(y).max() - 1


def measure(count=80):
    if not (folder := os.environ.get("LABCTL_SAMPLE_DATA")):
        return {}
    records = pd.read_parquet(Path(folder, "corpus", "rc_columns.parquet")).groupby("record", observed=True)
    names = sorted(records.groups)
    developed_on = random.Random(1).sample(names, 20)
    rows = []
    for name in random.Random(2).sample([name for name in names if name not in developed_on], count):
        x, y = (records.get_group(name)[column].to_numpy(float) for column in ("x [mm]", "y [kN]"))
        start = time.process_time()
        target = make_target(x, y)
        law = OwnLaw("smooth", target)
        result = fit(law, target)
        seconds = time.process_time() - start
        rows.append((*errors(law.keys(result.values, "mm", "kN"), x, y), result.errors.force, seconds))
        print(name, np.round(rows[-1], 3), file=sys.stderr)
    energy, greatest, force, seconds = np.abs(rows).T
    return {
        "columns fitted": len(rows),
        "columns within 10 % [%]": 100 * np.mean((energy <= 0.1) & (greatest <= 0.1)),
        "worst error in energy [%]": 100 * energy.max(),
        "worst error in greatest force [%]": 100 * greatest.max(),
        "median error in force [%]": 100 * np.median(force),
        "worst error in force [%]": 100 * force.max(),
        "median fit [CPU s]": np.median(seconds),
        "slowest fit [CPU s]": seconds.max(),
    }


if __name__ == "__main__":
    show(measure(*map(int, sys.argv[1:])))
