"""Emits the tests beside a method's own: failed sensors, stuck actuators and the slow test.

Each has its say after the method's verdict, in `_consult(s)`.
"""

from fdigen.design.kalman import failures
from fdigen.design.kalman.filter import SignatureSystem
from fdigen.design.kalman.panel import DOUBT, LASTING_LEVEL, NOMINAL_LIMIT, TRUSTED, Panel
from fdigen.design.kalman.unknown_inputs import UnknownInputs
from fdigen.design.statistical.assumptions import prior_variances
from fdigen.emit.kalman.bank import BankEmitter, needs_dense
from fdigen.emit.kalman.diagnosis import emit_bank
from fdigen.emit.kalman.filter import KalmanEmitter
from fdigen.emit.module import Module

_STUCK_FIELDS = {
    "last_reading": "of each sensor that may stick",
    "changes": "how many different readings it has given",
    "finest_step": "the smallest change",
    "least_variance": "of its residual",
    "longest_run": "the most repeats in a row that were healthy",
    "repeats": "in the present run",
    "run_onset": "where it would have stuck",
    "run_was_calm": "1 if nothing alarmed before that",
    "run_residuals": "how many it has had",
    "run_pull": "their fading sum, in deviations",
    "stuck": "1 once it is sure",
}
_NOISE_FIELDS = {
    "first_of_pair": "the residual of each sensor that may turn noisy, or NaN",
    "pair_began": "at this sample",
    "noise_sum": "the cumulative sum",
    "noise_onset": "where it left zero",
    "healthy_variance": "of the residual, then",
    "noise_pairs": "pairs since",
    "added_variance": "their estimate of the fault",
    "noisy": "1 once it is sure",
}


def emit_limits(module: Module, panel: Panel, main_bank: bool) -> None:
    """Call it before any bank."""
    settings, add = panel.spec.detector, module.layout.add
    add("tests", len(panel.limits), "detail", "each test's own statistic")
    tracked = settings.after_alarm == "track"
    if not tracked or panel.slow:
        add("conviction", 1, "scratch", "how sure the diagnosis is")
    module.patience = panel.slow.bank.window if panel.slow else 0
    banks = main_bank or panel.side_bank
    lasting = banks and settings.onset is None and (not tracked or panel.slow)
    module.section("Limits")
    module.template(
        "kalman/limits.py.j2",
        banks=banks,
        margin=panel.full_bank.margin,
        calibrated=bool(settings.limits),
        nominal=NOMINAL_LIMIT,
        doubt=DOUBT,
        trusted=TRUSTED,
        lasting=LASTING_LEVEL if lasting else None,
    )


def side_bank_needs_dense(panel: Panel, kalman: KalmanEmitter) -> bool:
    bank = panel.side_bank
    return bank is not None and needs_dense(bank, len(kalman.names), len(kalman.outputs))


def emit_panel(
    module: Module,
    panel: Panel,
    kalman: KalmanEmitter,
    system: SignatureSystem,
    watched: KalmanEmitter,
    main: BankEmitter | None = None,
) -> None:
    """Defines `_start_panel(s)` and `_consult(s)`. Sensors are judged by the `watched` filter."""
    spec, add = panel.spec, module.layout.add
    tracked = spec.detector.after_alarm == "track"
    if panel.side_bank:
        module.section("Stuck actuators")
        emit_bank(BankEmitter(module, panel.side_bank, panel, system, kalman.whitened, "stuck_"))
    copies = _emit_slow(module, panel, kalman) if panel.slow else []
    if panel.stuck or panel.noisy:
        module.section("Failed sensors")
        for faults, fields in ((panel.stuck, _STUCK_FIELDS), (panel.noisy, _NOISE_FIELDS)):
            for name, meaning in fields.items() if faults else ():
                add(name, len(faults), "saved", meaning)
        if panel.noisy and main:
            add("excess", spec.detector.window, "saved", "the residual's energy over its mean")
        add("was_alarm", 1, "saved", "at the sample before")
        add("sensor_statistic", 1, "scratch", "the largest of their tests, over its limit")
        module.template(
            "kalman/failures.py.j2",
            panel=panel,
            spec=spec,
            rules=failures,
            tracked=tracked,
            main=main,
            lasting=module.layout.fields.get("lasting_evidence"),
            stuck=[_sensor(panel, name) for name in panel.stuck],
            noisy=[_sensor(panel, name) for name in panel.noisy],
            residual=f"_{watched.residual.name.upper()}",
            variance=f"_{watched.residual_variance.name.upper()}",
            floor=f"_{watched.noise_variance.name.upper()}",
        )
    module.section("Further tests")
    module.template("kalman/panel.py.j2", panel=panel, tracked=tracked, copies=copies, spec=spec)


def _sensor(panel: Panel, fault: str) -> dict[str, object]:
    spec, target = panel.spec, str(panel.spec.faults[fault].target)
    reading = spec.reading(target)
    return {
        "places": [
            list(spec.faults).index(fault),
            spec.outputs.index(target),
            panel.index("fast", fault),
        ],
        "ends": reading.range or (-float("inf"), float("inf")),
        "hold": reading.every if reading.held else 0,
        "repeats": panel.index("repeats", fault) if fault in panel.stuck else None,
    }


def _emit_slow(
    module: Module, panel: Panel, fast: KalmanEmitter
) -> list[tuple[str, str, int, int]]:
    """Returns what it copies from the fast filter: target, source, rows, the source's width."""
    assert panel.slow is not None
    module.section("The slow test")
    blind = UnknownInputs(panel.slow.model, fast.blind.names, module.design.model)
    slow = KalmanEmitter(module, blind, suffix="_slow", priors=prior_variances(module.design.model))
    dense = needs_dense(panel.slow.bank, len(slow.names), len(slow.outputs))
    system = slow.emit(dense=dense)
    emit_bank(BankEmitter(module, panel.slow.bank, panel, system, slow.whitened, "slow_"))
    module.layout.add("slow_paused", 1, "saved", "1 if it must start again from the fast filter")
    module.layout.add("slow_leads", 1, "saved", "1 if it opened the present event")
    return [
        (own.name, source.name, len(slow.names) if len(own.shape) == 2 else 1, source.shape[-1])
        for own, source in zip(slow.remembered, fast.remembered, strict=True)
        if own and source
    ]
