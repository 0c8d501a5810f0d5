/* QEMU loads each section where it belongs, so nothing is copied at the start. */
MEMORY {
    CODE (rx) : ORIGIN = 0x00000000, LENGTH = 4M
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 4M
}
ENTRY(reset)
SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > CODE
    .ARM.exidx : { *(.ARM.exidx*) } > CODE
    .init_array : { *(.init_array*) } > CODE
    .data : { *(.data*) } > RAM
    .bss : { . = ALIGN(8); bss_start = .; *(.bss*) *(COMMON) . = ALIGN(8); bss_end = .; } > RAM
    end = .;
    stack_top = ORIGIN(RAM) + LENGTH(RAM);
}
