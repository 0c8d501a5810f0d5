"""The units in which signals and faults' sizes are shown."""

from fdigen.spec.faults import IMPULSE, STEP
from fdigen.spec.types import Spec


def signal_unit(spec: Spec, name: str) -> str:
    return "".join(filter(str.isprintable, spec.reading(name).unit or ""))


def fault_unit(spec: Spec, name: str | None) -> str:
    """That of the signal to which it adds, where the spec says so. A gain has none."""
    fault = spec.faults.get(name or "")
    if fault is None or fault.gain or fault.site not in ("input", "output") or not fault.target:
        return ""
    unit = signal_unit(spec, fault.target)
    # The size of a ramp or a wave is a rate or a factor of some shape.
    return unit if fault.profile in (None, STEP, IMPULSE) else ""


def size_unit(spec: Spec, event: dict) -> str:
    """An unclear event has the size of its likeliest candidate."""
    return fault_unit(spec, event["fault"] or next(iter(event["candidates"]), None))


def beyond_seen(spec: Spec, event: dict) -> str:
    """The signals that were well outside what was seen when an event began, with their values."""
    parts = [
        f"{name} = {with_unit(f'{value:.4g}', signal_unit(spec, name))}"
        + (" (seen {:g} to {:g})".format(*seen) if (seen := spec.reading(name).seen) else "")
        for name, value in event["outside"].items()
    ]
    return ", ".join(parts) or "outside what was seen" * event["extrapolated"]


def with_unit(text: str, unit: str, form: str = "{} {}") -> str:
    return form.format(text, unit) if text and unit else text
