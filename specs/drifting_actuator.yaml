fdigen: 1
name: drifting_actuator
description: >
  A motor whose torque constant fades as its magnets warm up. The fading is followed, and alarms
  only past 15%; a knock on the shaft alarms at once. The numbers are illustrative.
sample_time: 0.01

parameters:
  inertia: 0.02    # kg m^2
  friction: 0.05   # N m s
  Kt: 0.5          # N m / A

inputs: [current]

model:
  kind: ode
  states:
    angle: {initial: angle, std: 0.01}
    speed: {initial: speed, std: 0.1}
  equations:
    angle: speed
    speed: (Kt*current - friction*speed + knock)/inertia
  outputs: [angle, speed]

noise:
  process:
    speed: {density: 0.02}
  measurement:
    angle: {std: 0.002}
    speed: {std: 0.03}

faults:
  fading: {input: current, effect: gain, limit: 0.15}
  knock: {profile: arbitrary}

detector:
  method: tracking
  forgetting: 0.99
  energy_window: 8

scenarios:
  healthy:
    samples: 3000
    signals: {current: sin(3*t) + 0.5*sin(7*t)}
  slight_fading:
    like: healthy
    faults:
      fading: {at: 500, size: -0.08*(k - 500)/2500}
    expect: {alarm: false}
  fading:
    like: healthy
    faults:
      fading: {at: 500, size: -0.25*(k - 500)/2500}
    expect: {fault: fading, within: 1800}
  knock:
    like: healthy
    faults:
      knock: {at: 1500, until: 1520, size: "normal(0, 0.5)"}
    expect: {fault: knock, within: 10}
