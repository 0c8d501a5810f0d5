fdigen: 1
name: three_tanks
description: >-
  Three tanks in a row (Frisk et al. 2017), with a fault in each valve and each tank. No test can
  tell fV2, fV3 and fT3 apart, and `fdigen analyze --structure` finds the sensor that would.
sample_time: 0.1
repeat: {i: 3}

parameters:
  R$i: 1    # the valves' resistances
  C$i: 1    # the tanks' capacities
inputs: [q0]

model:
  kind: dae
  states:
    p$i: {initial: 1, std: 2}
  variables: [q$i]
  equations:
    valve$i: q$i = (p$i - p$(i+1))/R$i + fV$i
    valve3: q3 = p3/R3 + fV3
    tank$i: der(p$i) = (q$(i-1) - q$i)/C$i + fT$i
  outputs: {y1: p1, y2: q2}

noise:
  process:
    p$i: {std: 1e-4}
  measurement: {y1: {std: 0.01}, y2: {std: 0.01}}

faults: [fV$i, fT$i]

scenarios:
  healthy:
    samples: 200
    initial: {p1: 3, p2: 2, p3: 1}
    signals: {q0: 1 + 0.5*sin(t/2)}
  leak:
    like: healthy
    faults: {fT1: {at: 100, size: -0.3}}
    expect: {fault: fT1, within: 20}
  valve:
    like: healthy
    faults: {fV1: {at: 100, size: 0.3}}
    expect: {fault: fV1, within: 20}
