"""Generated modules that Python runs by itself: slow, but with no wait for a compiler."""

import math
from types import SimpleNamespace

import numpy as np

from fdigen.design.derive import derive
from fdigen.emit.module import emit_module
from fdigen.emit.native import executed
from fdigen.spec.load import load


def interpreted(source):
    design = source if hasattr(source, "threshold") else derive(load(source))
    module = executed("interpreted", emit_module(design), lambda *_, **options: _quietly)
    # As in compiled code, these give NaN or infinity and do not raise.
    quiet = {name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos")}
    module.math = SimpleNamespace(**vars(math) | quiet | {"pow": np.power})
    module._state = _quick_state(module._NAMED)
    return module


def _quietly(function):
    return np.errstate(all="ignore")(function) if function.__name__ == "_run" else function


def _quick_state(dtype):
    """As the module's own `_state`, whose members take ten times as long to reach."""
    scalars = [name for name in dtype.names if not dtype[name].shape]

    def scalar(name):
        row, word = "_" + dtype[name].kind, dtype.fields[name][1] // 8
        return property(
            lambda s: getattr(s, row)[word], lambda s, new: getattr(s, row).__setitem__(word, new)
        )

    kind, known = type("State", (), {name: scalar(name) for name in scalars}), {}

    def state(memory):
        if id(memory) not in known:
            record, s = memory.view((np.record, dtype))[0], known.setdefault(id(memory), kind())
            vars(s).update({n: getattr(record, n) for n in dtype.names if n not in scalars})
            s._f, s._i = memory, memory.view(np.int64)
        return known[id(memory)]

    return state
