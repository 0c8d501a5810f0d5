"""Bearings on one shaft, which share only its speed: a plant of independent parts."""


def spec(count, linear=False, **detector):
    """Each has a race and a housing, of which one sensor reads the second."""
    cooling = "0.05*(housing$i - 20)" + ("" if linear else "*(1 + 0.001*housing$i)")
    return {
        "repeat": {"i": count},
        "sample_time": 1,
        "inputs": ["speed"],
        "model": {
            "kind": "ode",
            "states": {
                "race$i": {"initial": "T$i + 5", "std": 2},
                "housing$i": {"initial": "T$i", "std": 1},
            },
            "equations": {
                "race$i": "(0.1 + 0.002*$i)*speed + rub$i - 0.2*(race$i - housing$i)",
                "housing$i": f"0.2*(race$i - housing$i) - {cooling}",
            },
            "outputs": {"T$i": "housing$i"},
        },
        "noise": {
            "process": {"race$i": {"std": 0.02}, "housing$i": {"std": 0.01}},
            "measurement": {"T$i": {"std": 0.1}},
        },
        "faults": {"rub$i": {}, "sensor$i": {"output": "T$i"}, "tacho": {"input": "speed"}},
        "detector": detector,
        "scenarios": {
            "healthy": {
                "samples": 500,
                "initial": {"race$i": 45, "housing$i": 40},
                "signals": {"speed": "10 + 2*sin(t/30)"},
            },
            "rub": {"like": "healthy", "faults": {"rub2": {"at": 200, "until": 300, "size": 0.2}}},
            "tacho": {"like": "healthy", "faults": {"tacho": {"at": 200, "size": 1}}},
        },
    }
