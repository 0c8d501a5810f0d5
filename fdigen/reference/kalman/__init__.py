"""The arithmetic of the Kalman-based methods."""

from fdigen.design.base import Design
from fdigen.design.intake import Intake
from fdigen.design.kalman.tracking import TrackingDesign
from fdigen.kernels.detector import Detector
from fdigen.kernels.kalman.drifts import DriftTest
from fdigen.kernels.kalman.filters import Filter
from fdigen.kernels.kalman.lanes import Lanes
from fdigen.kernels.kalman.lasting import Lasting
from fdigen.kernels.kalman.panel import Panel
from fdigen.kernels.kalman.tracker import Tracker
from fdigen.kernels.part import parts_of
from fdigen.reference.arithmetic import Arithmetic
from fdigen.reference.kalman.drifts import supply_drifts
from fdigen.reference.kalman.filters import Filtering
from fdigen.reference.kalman.lanes import LaneSums, supply_lasting, supply_presence


def supply(design: Design, detector: Detector) -> list[Arithmetic]:
    panel, rules = detector.method, Intake(design.model.plant)
    assert isinstance(panel, Panel)
    own, filters = panel.own, panel.own.filters
    presence = own.marks.presence if isinstance(own, Tracker) else None
    main = Filtering(filters.main, rules, detector.intake, presence)
    main.channels = getattr(design, "channels", len(design.spec.outputs))
    found = {filters.main: main}
    for part in parts_of(panel):
        if isinstance(part, Filter) and part not in found:
            follows = presence if part is filters.second else None
            found[part] = Filtering(part, rules, detector.intake, follows, main)
        if isinstance(part, Lanes):
            LaneSums(part, presence if part.filter is filters.main else None)
        if isinstance(part, Lasting):
            supply_lasting(part)
    found[filters.watched].finds_variances = panel.remembers
    if isinstance(own, Tracker):
        supply_presence(own.marks.presence, own.marks.lanes)
    if isinstance(own, DriftTest):
        assert isinstance(design, TrackingDesign)
        main.channels = design.energy.channels
        supply_drifts(design, own, main)
    return list(found.values())
