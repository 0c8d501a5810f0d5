"""Self-contained HTML pages: `run`, `evaluation` and `calibration` each make one."""
