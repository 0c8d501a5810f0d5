"""Runs a detector's self-test on an emulated Cortex-M, and measures what it needs there."""

import re
from pathlib import Path

from tests.c.native import STRICT, run, tool
from tests.support import example

BOARD = Path(__file__).with_name("board")
# QEMU's board, and the floating-point unit. The M4's has single precision only.
CORES = {"cortex-m4": ("mps2-an386", "fpv4-sp-d16"), "cortex-m7": ("mps2-an500", "fpv5-d16")}
INSTRUCTIONS_PER_TICK = 40  # of the board's timer, at 25 MHz
# For the M4.
IN_SINGLE = {
    "motor_drive, recursive": lambda: example("motor_drive", search="recursive"),
    "motor_drive": lambda: example("motor_drive"),
    "battery_pack, recursive": lambda: example("battery_pack", search="recursive"),
    "tclab with track and confirm": lambda: example("tclab", after_alarm="track", confirm=3),
}
EXAMPLES = {
    "tclab with track": lambda: example("tclab", after_alarm="track"),
    "vehicle": lambda: example("vehicle"),
    "motor_drive": lambda: example("motor_drive"),
}


def on_cortex(files, core):
    """Bytes of `flash`, `ram` and `stack`, and the `mean` and `most` instructions of a step.

    `doubles` are the routines in the flash that compute with them in software.
    """
    header, source, test = files
    name, folder, (machine, fpu) = header.stem, header.parent, CORES[core]
    gcc = [
        tool("arm-none-eabi-gcc"),
        f"-mcpu={core}",
        "-mthumb",
        "-mfloat-abi=hard",
        f"-mfpu={fpu}",
    ]
    gcc += [*STRICT, "-O2", "-fno-math-errno", "-ffp-contract=fast"]
    gcc += ["-ffunction-sections", "-fdata-sections"]
    link = [*gcc, "-nostartfiles", "-Wl,--gc-sections", "-T", BOARD / "board.ld"]
    compiled, image = folder / "detector.o", folder / "image.elf"
    run(*gcc, "-c", source, "-o", compiled)

    # Flash: the whole interface, with what it draws from the C library, and nothing else.
    public = re.findall(rf"\b({name}_\w+)\(", header.read_text(encoding="utf-8"))
    kept = [f"-Wl,--undefined={function}" for function in public]
    run(*link, "--specs=nano.specs", f"-Wl,-e,{name}_step", *kept, compiled, "-lm", "-o", image)
    text, data = map(int, run(tool("arm-none-eabi-size"), image).splitlines()[1].split()[:2])

    in_software = set(re.findall(r"__aeabi_(?:d\w+|\w+2d)\b", run(tool("arm-none-eabi-nm"), image)))

    names = [f"-Dn={name}", f'-DSELF_TEST="{test}"', f"-D{name}_step=measured_step"]
    sources = [BOARD / "start.c", BOARD / "measure.c", compiled]
    names.append(f"-D{name.upper()}_TEST_NO_MAIN")
    run(*link, "--specs=rdimon.specs", *names, *sources, "-lm", "-o", image)
    qemu = [tool("qemu-system-arm"), "-M", machine, "-display", "none", "-nic", "none"]
    printed = run(*qemu, "-semihosting", "-icount", "shift=0", "-kernel", image)
    assert f"{name}: passed" in printed
    found = {key: int(number) for key, number in re.findall(r"(\w+)=(\d+)", printed)}
    counts = {key: found[key] * INSTRUCTIONS_PER_TICK for key in ("mean", "most")}
    return found | counts | {"flash": text + data, "doubles": in_software}
