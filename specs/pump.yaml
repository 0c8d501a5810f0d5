fdigen: 1
name: pump
description: >-
  A pump that fills a tank through a pipe. The pump's pressure falls with the flow, and the flow
  depends on that pressure: an algebraic loop, written as it stands.
sample_time: 0.1

parameters:
  pipe: 0.8       # flow per root of the pressure drop
  outlet: 0.5
inputs: [u]       # the pump's pressure at no flow

model:
  kind: dae
  states:
    h: {initial: level, std: 0.02}
  variables: {q: 1, p: 3}   # with first guesses
  equations:
    tank: der(h) = q - outlet*sqrt(h) - leak
    pump: p = u - q^2
    pipe: q = pipe*sqrt(p - h)
  outputs: {level: h, flow: q}

noise:
  process: {h: {std: 0.001}}
  measurement: {level: {std: 0.01}, flow: {std: 0.01}}

faults:
  leak: {range: [0, inf]}
  clog: {parameter: pipe, effect: gain, range: [-1, 0]}
  flow_bias: {output: flow}

scenarios:
  healthy:
    samples: 400
    initial: {h: 1}
    signals: {u: 4 + sin(t/2)}
  leaking:
    like: healthy
    faults: {leak: {at: 200, size: 0.1}}
    expect: {fault: leak, within: 20}
  clogged:
    like: healthy
    faults: {clog: {at: 200, size: -0.2}}
    expect: {fault: clog, within: 5}
