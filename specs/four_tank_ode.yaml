fdigen: 1
name: four_tank_ode
description: >
  The quadruple-tank process, with a level sensor on each tank. Dimensions are those of its
  minimum-phase setting (Johansson 2000); the noise levels are illustrative.
sample_time: 2

parameters:
  A1: 28           # cross-sections, cm^2
  A2: 32
  A3: 28
  A4: 32
  a1: 0.071        # outlets, cm^2
  a2: 0.057
  a3: 0.071
  a4: 0.057
  k1: 3.33         # pumps, cm^3/(V s)
  k2: 3.35
  gamma1: 0.7      # the valves' shares for the lower tanks
  gamma2: 0.6
  g: 981

inputs: [v1, v2]

let:
  q1: a1*sqrt(2*g*h1)
  q2: a2*sqrt(2*g*h2)
  q3: a3*sqrt(2*g*h3)
  q4: a4*sqrt(2*g*h4)

model:
  kind: ode
  states:
    h1: {initial: h1, std: 0.2}
    h2: {initial: h2, std: 0.2}
    h3: {initial: h3, std: 0.2}
    h4: {initial: h4, std: 0.2}
  equations:
    h1: (gamma1*k1*v1 + q3 - q1)/A1
    h2: (gamma2*k2*v2 + q4 - q2 - leak2*sqrt(2*g*h2))/A2
    h3: ((1 - gamma2)*k2*v2 - q3)/A3
    h4: ((1 - gamma1)*k1*v1 - q4)/A4
  outputs: [h1, h2, h3, h4]

noise:
  process:
    h1: {std: 0.01}
    h2: {std: 0.01}
    h3: {std: 0.005}
    h4: {std: 0.005}
  measurement:
    h1: {std: 0.05}
    h2: {std: 0.05}
    h3: {std: 0.03}
    h4: {std: 0.03}

faults:
  pump1: {input: v1, effect: gain}
  clog3: {parameter: a3, effect: gain}
  leak2: {}        # a hole in tank 2, cm^2
  sensor1: {output: h1}

detector:
  method: glr
  window: 40
  false_alarm_rate: 1e-6

scenarios:
  healthy:
    samples: 500
    initial: {h1: 12.4, h2: 12.7, h3: 1.8, h4: 1.4}
    signals: {v1: 3 + 0.5*sin(t/40), v2: 3 + 0.5*cos(t/55)}
  weak_pump:
    like: healthy
    faults:
      pump1: {at: 200, size: -0.1}
    expect: {fault: pump1, within: 20}
  clogged_outlet:
    like: healthy
    faults:
      clog3: {at: 200, size: -0.1}
    expect: {fault: clog3, within: 20}
