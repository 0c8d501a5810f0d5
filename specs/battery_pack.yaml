fdigen: 1
name: battery_pack
description: >-
  Twelve lithium cells in series, each with one RC pair, a voltage sensor and a possible short.
  The cell is written once.
sample_time: 1
repeat: {i: 12}

parameters: {Q: 5*3600, R0: 0.02, R1: 0.015, C1: 2000}
inputs: [I]    # positive when discharging
signals:
  I: {unit: A}
  V$i: {unit: V, range: [0, 5]}

let:
  open$i: >-
    interp(soc$i, [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1],
    [3.0, 3.35, 3.46, 3.56, 3.62, 3.67, 3.73, 3.82, 3.91, 4.0, 4.09, 4.2])
  terminal$i: (open$i - rc$i - R0*I)/(1 + R0*short$i)
  current$i: I + short$i*terminal$i

model:
  kind: ode
  states:
    soc$i:
      initial: >-
        interp(V$i + R0*I, [3.0, 3.35, 3.46, 3.56, 3.62, 3.67, 3.73, 3.82, 3.91, 4.0, 4.09, 4.2],
        [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1])
      std: 0.02
      range: [0, 1]
    rc$i: {initial: 0, std: 0.005}
  equations:
    soc$i: -current$i/Q
    rc$i: current$i/C1 - rc$i/(R1*C1)
  outputs:
    V$i: terminal$i

noise:
  process:
    soc$i: {std: 1e-5}
    rc$i: {std: 1e-4}
  measurement:
    V$i: {std: 0.002}

faults:
  short$i: {range: [0, inf]}    # a conductance across the cell, in S
  sensor$i: {output: V$i}

scenarios:
  healthy:
    samples: 200
    initial: {soc$i: 0.75 + 0.005*$i}
    signals: {I: 2 + 4*sin(t/20)}
  short:
    like: healthy
    faults: {short7: {at: 120, size: 0.2}}
    expect: {fault: short7, within: 50}
  sensor:
    like: healthy
    faults: {sensor3: {at: 120, size: 0.02}}
    expect: {fault: sensor3, within: 50}
