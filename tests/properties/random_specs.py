"""Random, well-formed specs of every kind, with settings that suit the method."""

import random

KINDS = ("ode", "difference", "state_space", "transfer", "regression")
SET_BASED = ("suio", "set_membership")
BANKED = ("glr", "whitening", "kitanidis")
METHODS = (*BANKED, "tracking", "uio", *SET_BASED)
SAMPLES = 80

_CURVES = ("tanh({})", "sin({})", "{0}/(1 + {0}^2)", "clip({}, -1, 1)", "sqrt(1 + {}^2)")
_PROFILES = ("step", "step", "ramp", "impulse", "1 - 0.7^(age + 1)")


def random_spec(seed, kind, method):
    return _Writer(f"{seed} {kind} {method}", kind, method).spec()


class _Writer(random.Random):
    def __init__(self, seed, kind, method):
        super().__init__(seed)
        self.kind, self.method = kind, method
        self.spread = "bound" if method in SET_BASED else "std"
        self.states = [f"x{i}" for i in range(self.randint(1, 3))]
        count = len(self.states) if method == "set_membership" else self.randint(1, 3)
        self.outputs = [f"y{i}" for i in range(count)]
        self.inputs = [f"u{i}" for i in range(self.randint(1, 2))]
        # Now and then a method gets what it must refuse.
        self.scheduled = kind != "transfer" and self.chance(0.1 if method == "whitening" else 0.4)
        self.curved = self.chance(0.1 if method in ("whitening", "uio", "suio") else 0.6)
        self.unknown = method == "set_membership" or kind == "regression" or self.chance(0.15)
        self.disturbed = self.chance(0.4)
        self.continuous = kind == "ode" or (kind in KINDS[2:4] and self.chance(0.5))

    def chance(self, share):
        return self.random() < share

    def number(self, largest=1.0):
        return round(self.choice((-1, 1)) * self.uniform(0.2, 1) * largest, 3)

    def level(self):
        return {self.spread: round(10 ** self.uniform(-2.5, -1), 4)}

    def mix(self, names, largest=1.0, share=0.7):
        chosen = [name for name in names if self.chance(share)]
        return " + ".join(f"{self.number(largest)}*{name}" for name in chosen) or "0"

    def spec(self):
        noise = {"measurement": {y: self.level() for y in self.outputs}}
        if self.kind == "regression":
            noise = {"equation": noise["measurement"]}
        elif self.kind == "transfer" or self.chance(0.3):
            noise["sources"] = {"w": self.level()}
        if self.kind in KINDS[:3] and self.chance(0.8):
            noise["process"] = {x: self.level() for x in self.states if self.chance(0.8)}
        self.extras = ["w"] * ("sources" in noise) + ["d"] * self.disturbed + ["a"] * self.unknown
        spec = {
            "sample_time": self.choice((0.05, 0.2, 0.5)),
            "inputs": self.inputs,
            "model": {"kind": self.kind} | getattr(self, self.kind)(),
            "noise": noise,
            "faults": self.faults(),
            "scenarios": {"healthy": self.scenario()},
        }
        spec["detector"] = self.detector(spec["faults"])
        if self.scheduled:
            spec["schedule"] = {"p": [1, 2]}
        if self.unknown:
            drift = self.choice((0, 1e-3, "free" if self.method == "set_membership" else 1e-4))
            spec["unknowns"] = {"a": {"initial": 0.2, self.spread: 0.1, "drift": drift}}
        if self.disturbed:
            free = self.method in ("kitanidis", "tracking", "uio", "suio") and self.chance(0.5)
            spec["disturbances"] = {"d": {} if free else {"bound": 0.05, "center": 0.1}}
        return spec

    def pole(self):
        """On the diagonal, and large enough beside the couplings to keep the plant stable."""
        size = round(self.uniform(0.2, 0.55), 3)
        if self.scheduled:
            size = f"({size} + 0.1{self.choice(('*p', '/p', '/p^2'))})"
        return f"(-0.5 - {size})" if self.continuous else size

    def priors(self):
        wide = self.method not in SET_BASED and self.chance(0.25)
        prior = {"initial": 0, self.spread: 0.5}
        return self.states if wide else dict.fromkeys(self.states, prior)

    def sensor(self, index):
        own = self.states[index % len(self.states)]
        return f"{own} + {self.mix(self.states, 0.3, 0.3)}"

    def difference(self):
        equations = {}
        for x in self.states:
            others = [other for other in self.states if other != x]
            terms = [f"{self.pole()}*{x}", self.mix(others, 0.1), self.mix(self.inputs)]
            if self.curved:
                terms.append(f"0.1*({self.choice(_CURVES).format(self.choice(self.states))})")
            if x == "x0":
                terms.append(self.mix([*self.extras, *self.inputs], share=1))
            if self.chance(0.2):
                terms.append(f"0.3*u0[k-{self.randint(1, 3)}]")
            equations[x] = " + ".join(terms)
        outputs = {y: self.sensor(i) for i, y in enumerate(self.outputs)}
        model = {"states": self.priors(), "equations": equations, "outputs": outputs}
        if self.curved and self.method != "set_membership" and self.chance(0.4):
            point = {"at": dict.fromkeys(self.inputs, 0)}
            model["linearize"] = self.choice(("trajectory", point))
        return model

    def ode(self):
        model = self.difference()
        if self.chance(0.5):
            method = self.choice(("rk4", "euler", "tustin", "sdirk"))
            model["discretization"] = {"method": method, "substeps": self.randint(1, 2)}
        return model

    def state_space(self):
        def matrix(rows, columns, largest=1.0):
            return [[self.number(largest) for _ in columns] for _ in rows]

        A = matrix(self.states, self.states, 0.1)
        for i, row in enumerate(A):
            row[i] = self.pole()
        B = matrix(self.states, self.inputs)
        B[0][0] = f"{B[0][0]} + a" if self.unknown else B[0][0]
        model = {
            "time": "continuous" if self.continuous else "discrete",
            "states": self.priors(),
            "outputs": self.outputs,
            "A": A,
            "B": B,
            "C": matrix(self.outputs, self.states),
        }
        if self.chance(0.3):
            model["D"] = matrix(self.outputs, self.inputs)
        if "w" in self.extras:
            model |= {"Bw": matrix(self.states, "w"), "Dw": matrix(self.outputs, "w")}
        return model | ({"Bd": matrix(self.states, "d")} if self.disturbed else {})

    def block(self):
        a, b = (round(self.uniform(0.2, 0.8), 2) for _ in "ab")
        if self.continuous:
            forms = ("1/(s + {0})", "(s + {1})/(s^2 + s + {0})", "exp(-{1}*s/4)/(s + {0})")
        else:
            forms = ("1/(z - {0})", "(z - {1})/(z^2 - {0}*z + 0.3)", "z^-2/(1 - {0}*z^-1)")
        return self.choice(forms).format(a, b)

    def transfer(self):
        equations, feed = {}, self.mix([*self.inputs, *self.extras], share=1)
        if self.chance(0.3):
            feed += " - 0.05*x0"
        for x in self.states:
            equations[x] = f"{self.block()}*({feed})"
            feed = f"0.5*{x} + {self.mix(self.inputs)}"
        readings = {y: self.states[-1 - i % len(self.states)] for i, y in enumerate(self.outputs)}
        return {"equations": equations, "outputs": readings}

    def regression(self):
        outputs = {}
        for y in self.outputs:
            regressor = self.choice(_CURVES).format("u0[k-1]") if self.curved else "u0"
            terms = [f"{self.pole()}*{y}[k-1]", f"a*({regressor})", self.mix(self.inputs, share=1)]
            terms += [f"0.1*{self.choice(self.outputs)}[k-2]"] * self.chance(0.3)
            outputs[y] = " + ".join(terms + ["d"] * self.disturbed)
        return {"outputs": outputs}

    def faults(self):
        places = [{"input": "u0"}, {"output": self.choice(self.outputs)}]
        places += [{"state": self.choice(self.states)}] * (self.kind != "regression")
        places += [{"parameter": "a"}] * self.unknown
        places += [{"input": "u0", "effect": "gain"}] * (self.method != "whitening")
        faults = {}
        for i, place in enumerate(self.sample(places, self.randint(1, 2))):
            shapeless = self.method not in ("glr", "whitening") and self.chance(0.25)
            if self.method == "tracking" and not shapeless:
                faults[f"f{i}"] = place | {"limit": 0.5}
            else:
                profile = "arbitrary" if shapeless else self.choice(_PROFILES)
                faults[f"f{i}"] = place | {"profile": profile}
        return faults

    def detector(self, faults):
        options = {}
        if self.method in BANKED:
            options = {
                "isolation": "minmax",
                "min_age": 2,
                "onset": 30,
                "after_alarm": "track",
                "threshold_from": "healthy",
            }
        elif self.method == "tracking":
            options = {"forgetting": 0.9, "energy_window": 4}
        elif self.method == "set_membership":
            options = {"generators": 5}
        elif len(faults) > 1:
            options = {"isolation": "bank"}
        if self.method not in SET_BASED:
            options["confirm"] = 2
        chosen = {key: value for key, value in options.items() if self.chance(0.2)}
        window = {"window": self.randint(5, 12)} if self.method in BANKED else {}
        return {"method": self.method} | window | chosen

    def scenario(self):
        signals = {u: f"sin(k/{3 + i}) + uniform(-0.5, 0.5)" for i, u in enumerate(self.inputs)}
        if self.scheduled:
            signals["p"] = "uniform(1, 2)"
        return {"samples": SAMPLES, "signals": signals}
