"""The text of an FMI 2.0 co-simulation FMU: its model description, and the interface in C."""

import math
import uuid
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from fdigen.emit.c.detector import Detector
from fdigen.spec.fingerprint import digest

# In the order of the value references in templates/c/fmu.c.j2.
_OUTPUTS = {
    "alarm": ("Boolean", "Whether the statistic is over the threshold"),
    "statistic": ("Real", "0 if the sample was not tested"),
    "fault": ("Integer", "The fault that is named: {faults}"),
    "onset": ("Integer", "The sample at which the fault began, or -1"),
    "magnitude": ("Real", "The fault's size, or NaN"),
    "status": ("Integer", "A sum of flags: {statuses}"),
    "unexplained": ("Boolean", "Whether there is an alarm that no declared fault fits"),
    "extrapolated": ("Boolean", "Whether a signal is well outside what calibration saw"),
}


def fmu_texts(detector: Detector) -> tuple[str, str]:
    """The interface's source, and modelDescription.xml."""
    root = _description(detector)
    # It ties the binary to its description, whatever another machine's threshold rounds to.
    words = [(e.tag, [a for a in e.items() if a[0] != "start"]) for e in root.iter()]
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, detector.context['model'] + digest(repr(words)))}}}"
    root.set("guid", guid)
    ElementTree.indent(root)
    xml = ElementTree.tostring(root, encoding="unicode")
    return detector.render("fmu.c", guid=guid), f'<?xml version="1.0" encoding="UTF-8"?>\n{xml}\n'


def _description(detector: Detector) -> Element:
    spec = detector.spec
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=spec.name,
        description=_plain(spec.description or f"A fault detector for {spec.name}."),
        generationTool="fdigen",
        variableNamingConvention="flat",
        numberOfEventIndicators="0",
    )
    abilities = (
        *("canHandleVariableCommunicationStepSize", "canNotUseMemoryManagementFunctions"),
        *("canGetAndSetFMUstate", "canSerializeFMUstate"),
    )
    kind = SubElement(root, "CoSimulation", dict.fromkeys(abilities, "true"))
    kind.set("modelIdentifier", spec.name)
    sources = SubElement(kind, "SourceFiles")
    for file in (f"{spec.name}.c", f"{spec.name}_fmu.c"):
        SubElement(sources, "File", name=file)
    if units := dict.fromkeys(_plain(spec.reading(n).unit or "") for n in spec.signals).keys() - {
        ""
    }:
        definitions = SubElement(root, "UnitDefinitions")
        for unit in sorted(units):
            SubElement(definitions, "Unit", name=unit)
    categories = SubElement(root, "LogCategories")
    for category in ("logStatusWarning", "logStatusError"):
        SubElement(categories, "Category", name=category)
    SubElement(root, "DefaultExperiment", startTime="0", stepSize=repr(float(spec.sample_time)))
    _add_variables(SubElement(root, "ModelVariables"), detector)
    structure = SubElement(root, "ModelStructure")
    for group in (SubElement(structure, "Outputs"), SubElement(structure, "InitialUnknowns")):
        for index in range(len(_OUTPUTS)):
            SubElement(group, "Unknown", index=str(len(spec.signals) + index + 1), dependencies="")
    return root


def _add_variables(variables: Element, detector: Detector) -> None:
    spec, context = detector.spec, detector.context

    def add(name: str, causality: str, about: str, type: str = "Real", **facts: str) -> None:
        variability = {"input": "continuous", "output": "discrete", "parameter": "tunable"}
        variable = Element("ScalarVariable", name=name, valueReference=str(len(variables)))
        variable.attrib |= {"causality": causality, "variability": variability[causality]}
        variable.set("description", about)
        SubElement(variable, type, {key: text for key, text in facts.items() if text})
        variables.append(variable)

    def ours(name: str) -> str:
        """The spec's names come first, and hold no dot."""
        return f"detector.{name}" if name in (*spec.signals, *context["defaults"]) else name

    for signal in context["signals"]:
        unit = _plain(spec.reading(signal.name).unit or "")
        add(signal.name, "input", _plain(f"The plant's {signal.remark}"), start="0", unit=unit)
    legends = {
        "faults": ", ".join(["-1 none", *(f"{m.value} {m.name}" for m in context["faults"])]),
        "statuses": ", ".join(f"{m.value} {m.name}" for m in context["statuses"] if m.value),
    }
    for name, (type, about) in _OUTPUTS.items():
        add(ours(name), "output", about.format(**legends), type)
    about = "A statistic above this is an alarm"
    add(ours("threshold"), "parameter", about, start=repr(context["threshold"]), min="0")
    for name, default in context["defaults"].items():
        low, high = (repr(float(x)) * math.isfinite(x) for x in context["ranges"][name])
        add(name, "parameter", "Of the model", start=repr(float(default)), min=low, max=high)


def _plain(text: str) -> str:
    """XML cannot hold control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
