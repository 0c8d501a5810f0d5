fdigen: 1
name: stiff_reactor
description: >
  A cooled, stirred reactor in which A turns into B through an intermediate that lives for
  milliseconds, so the model is stiff. The numbers are illustrative.
sample_time: 2

parameters:
  dilution: 0.02   # flow over volume, 1/s
  k0: 0.015        # A to intermediate at 330 K, 1/s
  E: 4000          # activation temperature, K
  k_fast: 400      # intermediate to B, 1/s
  heat: 30         # K per mol/l
  cooling: 0.05    # 1/s
  feed: 1          # mol/l
  T_feed: 320

inputs: [T_jacket]

let:
  rate: k0*exp(E/330 - E/T)*A

model:
  kind: ode
  states:
    A: {initial: A, std: 0.02}
    I: {initial: 0, std: 1e-4}
    T: {initial: T, std: 0.5}
  equations:
    A: dilution*(feed - A) - rate
    I: rate - k_fast*I - dilution*I
    T: dilution*(T_feed - T) + heat*k_fast*I + cooling*(T_jacket - T)
  outputs: [A, T]
  discretization: {method: sdirk, substeps: 2}

noise:
  process:
    A: {std: 5e-4}
    T: {std: 0.02}
  measurement:
    A: {std: 5e-3}
    T: {std: 0.1}

faults:
  fouling: {parameter: cooling, effect: gain}
  catalyst: {parameter: k0, effect: gain}
  thermometer: {output: T}

detector:
  method: glr
  window: 40

scenarios:
  healthy:
    samples: 400
    initial: {A: 0.6, T: 326}
    signals: {T_jacket: 322 + 4*sin(t/50)}
  tired_catalyst:
    like: healthy
    faults:
      catalyst: {at: 200, size: -0.15}
    expect: {fault: catalyst, within: 20}
