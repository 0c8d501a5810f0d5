"""Lays out a panel's parts, and supplies their arithmetic. All Kalman-based methods come here."""

from fdigen.design.base import Design
from fdigen.design.statistical.assumptions import prior_variances
from fdigen.emit.kalman.bank import emit_bank, emit_lanes
from fdigen.emit.kalman.drifts import least_squares
from fdigen.emit.kalman.filter import Extras, KalmanEmitter
from fdigen.emit.kalman.sums import emit_trial
from fdigen.emit.kalman.tracker import Switching
from fdigen.emit.module import Module
from fdigen.kernels.kalman.actuators import ActuatorTest
from fdigen.kernels.kalman.drifts import DriftTest
from fdigen.kernels.kalman.filters import Filters
from fdigen.kernels.kalman.panel import Panel
from fdigen.kernels.kalman.sensors import SensorTest
from fdigen.kernels.kalman.slow import SlowTest
from fdigen.kernels.kalman.stuck import StuckTest
from fdigen.kernels.kalman.tracker import Tracker
from fdigen.kernels.kalman.window import Search, WindowTest


def emit(design: Design, module: Module) -> None:
    """The order is that of the members in snapshots, which saved states hold: add only at ends."""
    panel = module.detector.method
    assert isinstance(panel, Panel)
    own, emitter = panel.own, _Emitter(module, panel)
    if isinstance(own, Tracker):
        emitter.tracker(own)
    elif isinstance(own, WindowTest):
        main = emitter.filters(own.filters, own.search)
        module.section("GLR bank")
        module.add(panel.limits)
        emit_bank(module, own.bank, main)
    else:
        main = emitter.filters(own.filters, signatures=isinstance(own, DriftTest))
        module.add(panel.limits)
    if isinstance(own, DriftTest):
        module.section("Least squares with forgetting")
        module.add(own.energies, own)
        module.supply(own, estimate=least_squares(module, main))
    elif not isinstance(own, Tracker):
        module.add(own)
    emitter.other_tests()
    module.section("One verdict from all the tests")
    module.add(panel)
    if isinstance(own, Tracker):
        emitter.dormancy(own)
    module.section("Whether the diagnosis fits, and recovery")
    if isinstance(own, Tracker):
        module.add(own.marks.fit)
    elif isinstance(own, WindowTest):
        module.add(own.fit)
    assert panel.recovery
    module.add(panel.recovery.unknowns, panel.recovery)
    module.add_snapshots(
        panel.recovery.copies,
        "trial_filters",
        "its own, and the detector's",
        emitter.filtering,
        "added",
    )
    # The trial's sums are among the members that wait until the method has been laid out.
    module.layout.place_latest()
    emit_trial(module, panel.recovery, emitter.first[0])


class _Emitter:
    def __init__(self, module: Module, panel: Panel) -> None:
        self.module, self.panel, design = module, panel, module.design
        self.steady = getattr(getattr(design, "parametric", design), "steady", None)
        # The tracked sizes must not make a measured state look unmeasured, or the model nonlinear.
        self.priors = prior_variances(design.model)
        self.first: list[KalmanEmitter] = []
        self._start = module.layout.size

    def filters(
        self,
        filters: Filters,
        search: Search | None = None,
        extras: Extras = lambda program: {},
        signatures: bool = True,
    ) -> KalmanEmitter:
        """The second time, they are a tracker's dormant ones, and work within the first."""
        module, within = self.module, self.first
        when, emitters = " while the tracker is dormant" * bool(within), []
        for place, part in enumerate(filter(None, (filters.main, filters.second))):
            kind = "Kitanidis" if part.design.names else "Kalman"
            module.section(
                f"The energy test's {kind} filter{when}" if place else f"{kind} filter{when}"
            )
            emitter = KalmanEmitter(
                module,
                part,
                None if place else self.steady,
                extras,
                "_for_energy" * place,
                self.priors,
                variances=self.panel.remembers and part is filters.watched,
                within=within[place] if within else None,
            )
            emitter.emit(signatures and not place)
            if search and not place:
                module.add(search)
                if search.settling is not None:
                    emitter.emit_settled()
            emitters.append(emitter)
        emitters[-1].emit_outliers()
        if not within:
            module.add(filters.spare, filters.energies)
        module.add(filters)
        if not within:
            self.first, self.filtering = emitters, module.layout.saved_spans(self._start)
        return emitters[0]

    def tracker(self, own: Tracker) -> None:
        module, marks = self.module, own.marks
        switching = Switching(module, own)
        main = self.filters(own.filters, extras=switching.extras)
        replayed = module.layout.saved_spans()
        module.section("GLR bank")
        module.add(self.panel.limits)
        emit_lanes(module, marks.lanes, main, switching.shapes_now)
        module.section("Following faults")
        module.add_snapshots(marks.checkpoints, "checkpoints", "up to two spans ago", replayed)
        module.add(marks, own.proposals, own.findings, own, own.report)

    def dormancy(self, own: Tracker) -> None:
        assert own.dormancy
        search = own.dormancy.search
        main = self.filters(search.filters, search)
        self.module.section("The dormant tracker's bank")
        emit_lanes(self.module, search.lanes, main)
        self.module.add(own.dormancy)

    def other_tests(self) -> None:
        module, fast = self.module, self.first[0]
        sensors = [test for test in self.panel.tests if isinstance(test, SensorTest)]
        for test in self.panel.tests[1:]:
            if isinstance(test, ActuatorTest):
                module.section("Stuck actuators")
                emit_bank(module, test.bank, fast)
            elif isinstance(test, SlowTest):
                module.section("The slow test")
                part = test.bank.lanes.filter
                slow = KalmanEmitter(module, part, suffix="_slow", priors=self.priors)
                slow.emit()
                slow.emit_adoption(fast)
                emit_bank(module, test.bank, slow)
            if test not in sensors:
                module.add(test)
        if sensors:
            module.section("Failed sensors")
            module.add(sensors[0].sensors, *sorted(sensors, key=lambda t: type(t) is not StuckTest))
