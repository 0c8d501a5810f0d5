fdigen: 1
name: vehicle_physical
description: >-
  A car's single-track model from its physical equations, scheduled on speed. A bank of unknown
  input observers names a steering fault or a sensor fault, in a side wind of any strength.
sample_time: 0.01

parameters:
  mass: 1500         # kg
  inertia: 2500      # kg m^2
  front: 1.2         # m, from the centre of gravity to each axle
  rear: 1.5
  c_front: 80000     # N/rad, each axle's cornering stiffness
  c_rear: 90000
  wind_arm: 0.3      # m

inputs: [steer]      # rad
schedule:
  v: [10, 35]        # m/s

disturbances:
  wind: {}           # N; with no bound, it is decoupled

let:
  force_front: c_front*(steer - (sideways + front*yaw_rate)/v)
  force_rear: c_rear*(rear*yaw_rate - sideways)/v

model:
  kind: ode
  # Euler's step keeps the wind's direction the same at every speed, so one H decouples it.
  discretization: {method: euler}
  states:
    sideways: {initial: 0, std: 0.1}    # m/s
    yaw_rate: {initial: 0, std: 0.05}   # rad/s
  equations:
    sideways: (force_front + force_rear + wind)/mass - v*yaw_rate
    yaw_rate: (front*force_front - rear*force_rear + wind_arm*wind)/inertia
  outputs:
    optical: sideways
    gyro: yaw_rate
    wheels: 1.6*yaw_rate                # the rear wheels' difference in speed, m/s

noise:
  process:
    sideways: {std: 0.001}
    yaw_rate: {std: 0.0002}
  measurement:
    optical: {std: 0.005}
    gyro: {std: 0.001}
    wheels: {std: 0.003}

faults:
  steering: {input: steer}
  gyro_bias: {output: gyro}
  wheel_bias: {output: wheels}

detector:
  method: uio
  isolation: bank

scenarios:
  healthy:
    samples: 1000
    signals:
      steer: 0.03*sin(2*t)
      v: 22.5 + 12.5*sin(0.9*t)
    disturbances:
      wind: 1500*sin(1.3*t) + normal(0, 500)
  steering:
    like: healthy
    faults:
      steering: {at: 400, size: 0.03}
    expect: {fault: steering, within: 10}
  gyro_bias:
    like: healthy
    faults:
      gyro_bias: {at: 400, size: 0.03}
    expect: {fault: gyro_bias, within: 5}
  wheel_bias:
    like: healthy
    faults:
      wheel_bias: {at: 400, size: 0.05}
    expect: {fault: wheel_bias, within: 5}
