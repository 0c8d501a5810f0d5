fdigen: 1
name: reactor
description: >-
  A continuous stirred tank reactor as a three-vertex polytopic LPV model (Xu et al. 2017, 5.2).
  The paper decouples the first disturbance; here the generator decides.

inputs: [cooling]
schedule:
  w1: [0, 1]
  w2: [0, 1]

disturbances:
  model_error: {bound: 0.1, decouple: auto}
  discretization_error: {bound: 0.1}
  linearization_error: {bound: 0.1}

model:
  kind: state_space
  time: discrete
  states:
    conversion: {initial: 0, bound: 0.1}
    temperature: {initial: 0, bound: 0.1}
  outputs: [conversion, temperature]
  C: [[1, 0], [0, 1]]
  Bd: [[0.03, 0.007, 0.032], [0.09, 0.004, 0.0241]]
  Dw: [[0.015, 0.023], [0.034, 0.025]]
  vertices:
    - weight: w1
      A: [[0.75, 0.0019], [-0.2238, 0.8262]]
      B: [[0.0004], [0.0546]]
    - weight: (1 - w1)*w2
      A: [[0.6203, 0.0762], [-1.2337, 1.3265]]
      B: [[0.0023], [0.0698]]
    - weight: (1 - w1)*(1 - w2)
      A: [[0.3068, 0.0442], [-3.6621, 1.0765]]
      B: [[0.0015], [0.0634]]

noise:
  sources:
    eta1: {bound: 0.1}
    eta2: {bound: 0.1}

faults:
  actuator: {input: cooling, profile: arbitrary}

detector:
  method: suio

scenarios:
  healthy:
    samples: 100
    signals:
      cooling: 0.5*sin(0.2*k)
      w1: uniform(0, 1)
      w2: uniform(0, 1)
  actuator:
    like: healthy
    faults:
      actuator:
        at: 40
        size: uniform(0.6, 0.8)
    expect: {alarm: true, within: 1, probability: 0.97}
