"""Check by simulation that the n of sample_size has the power that was asked for. It rewrites docs/results."""

import pandas as pd
from script_options import RESULTS

from pseudoreg import simulation as sim


def check(scenario, model):
    size = sim.sample_size(scenario, tau=5, model=model)
    study = sim.run_study(scenario, n=size.n, tau=5, models=model, methods="gee", replicates=5000, seed=1)
    successes = study.replicates["lower"] > 0
    return {"scenario": scenario, "model": model, "n": size.n, "power": successes.mean(), "mcse": successes.sem()}


if __name__ == "__main__":
    frame = pd.DataFrame([check("3", "A"), check("5", "A"), check("5", "A + Z1 + Z2")])
    print(frame.to_string(index=False))
    frame.to_csv(RESULTS / "sample_size.csv", index=False, float_format="%.4g")
