fdigen: 1
name: motor_drive
description: >-
  A permanent-magnet motor in rotor coordinates, at 10 kHz, with an unknown load, three current
  sensors, and an encoder that wraps at each turn.
sample_time: 1e-4
repeat: {phase: [a, b, c]}

parameters: {Rs: 0.5, Ld: 2e-3, Lq: 3e-3, psi: 0.08, pairs: 4, J: 2e-3, friction: 1e-3}
inputs: [vd, vq]
signals:
  i$phase: {unit: A, range: [-25, 25]}
  encoder: {unit: rad, period: 2*pi}
unknowns:
  load: {initial: 0, std: 2, drift: 5e-3}

let:
  we: pairs*w
  angle_a: pairs*theta
  angle_b: angle_a - 2*pi/3
  angle_c: angle_a + 2*pi/3

model:
  kind: ode
  states:
    id: {initial: 0, std: 5}
    iq: {initial: 0, std: 5}
    w: {initial: 100, std: 50}
    theta: {initial: encoder, std: 0.002}
  equations:
    id: (vd - Rs*id + we*Lq*iq)/Ld
    iq: (vq - Rs*iq - we*(Ld*id + psi))/Lq
    w: (1.5*pairs*(psi + (Ld - Lq)*id)*iq - friction*w - load)/J
    theta: w
  outputs:
    i$phase: id*cos(angle_$phase) - iq*sin(angle_$phase)
    encoder: theta

noise:
  process: {id: {std: 0.005}, iq: {std: 0.005}}
  measurement:
    i$phase: {std: 0.03}
    encoder: {std: 4.5e-4}    # 4096 counts

faults:
  offset_$phase: {output: i$phase}
  gain_$phase: {output: i$phase, effect: gain}
  resistance: {parameter: Rs, effect: gain}
  flux: {parameter: psi, effect: gain, range: [-1, 0]}
  encoder_stuck: {output: encoder, effect: stuck}

scenarios:
  healthy:    # under current control
    samples: 500
    initial: {w: 100, iq: 4, theta: 5, load: 2}
    signals:
      vd: -we*Lq*iq - 2*id
      vq: we*psi + Rs*iq + 3*(4.4 + sin(200*t) - iq)
  offset:
    like: healthy
    faults: {offset_a: {at: 300, size: 0.3}}
    expect: {fault: offset_a, within: 50}
  demagnetized:
    like: healthy
    faults: {flux: {at: 300, size: -0.1}}
    expect: {fault: flux, within: 50}
  encoder:
    like: healthy
    faults: {encoder_stuck: {at: 300}}
    expect: {fault: encoder_stuck, within: 50}
