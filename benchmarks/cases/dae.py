"""The pump's algebraic loop, solved at run time, against the same plant solved by hand."""

import numpy as np
import yaml

import fdigen
from benchmarks.examples import SPECS, prepared
from benchmarks.result import Figure
from benchmarks.timing import seconds_per_sample

SAMPLES = 10_000


def measure() -> list[Figure]:
    solved, rows = prepared(SPECS / "pump.yaml", SAMPLES)
    spec = yaml.load((SPECS / "pump.yaml").read_text(), yaml.BaseLoader)
    spec["let"] = {"q": "sqrt(pipe^2*(u - h)/(1 + pipe^2))"}
    spec["model"] |= {"kind": "ode", "equations": {"h": "q - outlet*sqrt(h) - leak"}}
    del spec["model"]["variables"]
    modules = {"dae": solved, "ode": fdigen.compile(spec)}
    statistics = [module.Detector().run(rows).statistic for module in modules.values()]
    gap = float(np.abs(statistics[0] - statistics[1]).max())
    runs = {name: (lambda m=m: m.Detector().run(rows), SAMPLES) for name, m in modules.items()}
    times = seconds_per_sample(runs, rounds=25)
    detail = f"{times['dae'] * 1e9:.0f} against {times['ode'] * 1e9:.0f} ns per sample"
    return [
        Figure("pump: DAE against ODE", times["dae"] / times["ode"], "times", "at most", 3, detail),
        Figure("pump: largest gap in the statistic", gap, "", "at most", 1e-8),
    ]
