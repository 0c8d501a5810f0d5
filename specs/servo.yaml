fdigen: 1
name: servo
description: A motor under a position loop and a velocity loop, with faults in its drive and both sensors.
sample_time: 0.005

parameters:
  J: 0.02     # inertia, kg m^2
  b: 0.05     # viscous friction, N m s
  lag: 0.004  # the drive's time constant, s
  Kp: 8       # position gain, 1/s
  Kv: 0.8     # velocity gain, N m s
  Ti: 0.1     # the velocity loop's integral time, s

inputs: [reference]

model:
  kind: transfer
  equations:
    demand: Kp*(reference - position)
    command: Kv*(1 + 1/(Ti*s))*(demand - velocity)
    torque: (command + drive)/(lag*s + 1)
    speed: (torque + load)/(J*s + b)
    angle: speed/s
    # The sensors' faults are inside the loops, so the controller acts on them.
    velocity: speed + tachometer
    position: angle + encoder
  outputs: [position, velocity]

noise:
  sources:
    load: {std: 0.02}
  measurement:
    position: {std: 0.001}
    velocity: {std: 0.01}

faults:
  drive: {profile: step}
  encoder: {profile: step}
  tachometer: {profile: step}

detector:
  method: whitening
  window: 40
  false_alarm_rate: 1e-6

scenarios:
  healthy:
    samples: 1000
    initial: {reference: 2}
    signals:
      reference: 2 + 0.5*sin(3*t)
  weak_drive:
    like: healthy
    faults:
      drive: {at: 500, size: -0.06}
    expect: {fault: drive, within: 20}
  encoder_slip:
    like: healthy
    faults:
      encoder: {at: 500, size: 0.005}
    expect: {fault: encoder, within: 20}
  tachometer_bias:
    like: healthy
    faults:
      tachometer: {at: 500, size: 0.08}
    expect: {fault: tachometer, within: 20}
