name: yuan
description: >
  Four compartments in a row with three sensors, after Yuan et al. (1997). Faults f1 to f4 feed one
  compartment each, f5 to f7 move material between neighbours, and f8 feeds the last one too. Their
  shapes are unknown, and two may act at once.
sample_time: 0.1
inputs: [u]

model:
  kind: state_space
  time: continuous
  states: [x1, x2, x3, x4]
  outputs: {y1: x1, y2: x3, y3: x4}
  A:
    - [-1,  1,  0,  0]
    - [ 1, -2,  1,  0]
    - [ 0,  1, -2,  1]
    - [ 0,  0,  1, -2]
  B: [[1], [0], [0], [0]]
  Bf:
    - [1, 0, 0, 0,  1,  0,  0, 0]
    - [0, 1, 0, 0, -1,  1,  0, 0]
    - [0, 0, 1, 0,  0, -1,  1, 0]
    - [0, 0, 0, 1,  0,  0, -1, 1]

noise:
  process: {x1: {std: 1e-4}, x2: {std: 1e-4}, x3: {std: 1e-4}, x4: {std: 1e-4}}
  measurement: {y1: {std: 0.01}, y2: {std: 0.01}, y3: {std: 0.01}}

faults:
  f1: {profile: arbitrary}
  f2: {profile: arbitrary}
  f3: {profile: arbitrary}
  f4: {profile: arbitrary}
  f5: {profile: arbitrary}
  f6: {profile: arbitrary}
  f7: {profile: arbitrary}
  f8: {profile: arbitrary}

detector:
  method: parity
  isolation: bank
  most_faults: 2

scenarios:
  healthy:
    samples: 400
    signals: {u: sin(0.5*t)}
  wavering:
    like: healthy
    faults:
      f3: {at: 200, size: 0.3*(1 + 0.5*sin(2*t))}
    expect: {fault: f3, within: 20}
  two_at_once:
    like: healthy
    faults:
      f2: {at: 200, size: 2*(1 + 0.5*sin(1.5*t))}
      f7: {at: 200, size: 2*(1 + 0.5*sin(4*t))}
    expect: {alarm: true, within: 5}
