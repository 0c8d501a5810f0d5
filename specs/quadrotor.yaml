fdigen: 1
name: quadrotor
description: >-
  A quadrotor of 12 states, with gyros and accelerometers at 200 Hz, a compass that wraps, and GPS
  at 5 Hz.
sample_time: 0.005
repeat: {i: 4, a: [x, y, z]}

parameters: {m: 1.2, g: 9.81, Ix: 0.012, Iy: 0.012, Iz: 0.022, arm: 0.2, twist: 0.016, drag: 0.25}
inputs: [u$i]    # the commanded thrusts, in N
signals:
  compass: {unit: rad, period: 2*pi}
  gps_$a: {unit: m, every: 40}

let:
  thrust: sum(i, u$i)
  # The body's three axes, in the world's.
  x_x: cos(psi)*cos(theta)
  x_y: sin(psi)*cos(theta)
  x_z: -sin(theta)
  y_x: cos(psi)*sin(theta)*sin(phi) - sin(psi)*cos(phi)
  y_y: sin(psi)*sin(theta)*sin(phi) + cos(psi)*cos(phi)
  y_z: cos(theta)*sin(phi)
  z_x: cos(psi)*sin(theta)*cos(phi) + sin(psi)*sin(phi)
  z_y: sin(psi)*sin(theta)*cos(phi) - cos(psi)*sin(phi)
  z_z: cos(theta)*cos(phi)
  # For the scenarios: a controller that sways the craft and turns it.
  lift: m*g/4 + 0.5*(10 - z) - 0.5*vz
  roll: 2*(0.1*sin(3*t) - phi) - 0.3*p
  pitch: 2*(0.1*sin(2*t) - theta) - 0.3*q
  turn: 0.5*(0.5 - r)

model:
  kind: ode
  states:
    $a: {initial: gps_$a, std: 1}
    v$a: {initial: 0, std: 1}
    phi: {initial: 0, std: 0.1}
    theta: {initial: 0, std: 0.1}
    psi: {initial: compass, std: 0.05}
    p: {initial: gyro_x, std: 0.1}
    q: {initial: gyro_y, std: 0.1}
    r: {initial: gyro_z, std: 0.1}
  equations:
    $a: v$a
    v$a: (thrust*z_$a - drag*v$a)/m
    vz: (thrust*z_z - drag*vz)/m - g
    phi: p + tan(theta)*(q*sin(phi) + r*cos(phi))
    theta: q*cos(phi) - r*sin(phi)
    psi: (q*sin(phi) + r*cos(phi))/cos(theta)
    p: (arm*(u2 - u4) + (Iy - Iz)*q*r)/Ix
    q: (arm*(u3 - u1) + (Iz - Ix)*p*r)/Iy
    r: (twist*(u1 - u2 + u3 - u4) + (Ix - Iy)*p*q)/Iz
  outputs:
    gyro_x: p
    gyro_y: q
    gyro_z: r
    accel_x: -drag*sum(a, x_$a*v$a)/m
    accel_y: -drag*sum(a, y_$a*v$a)/m
    accel_z: (thrust - drag*sum(a, z_$a*v$a))/m
    compass: psi
    gps_$a: $a

noise:
  process: {v$a: {std: 0.001}, p: {std: 0.002}, q: {std: 0.002}, r: {std: 0.001}}
  measurement:
    gyro_$a: {std: 0.01}
    accel_$a: {std: 0.1}
    compass: {std: 0.02}
    gps_$a: {std: 0.5}
    gps_z: {std: 1}

faults:
  rotor$i: {input: u$i, effect: gain, range: [-1, 0]}
  gyro_$a_bias: {output: gyro_$a}
  compass_stuck: {output: compass, effect: stuck}

scenarios:
  healthy:    # through north
    samples: 300
    initial: {x: 0, y: 0, z: 10, psi: 6.1, p: 0, q: 0, r: 0.5}
    signals:
      u1: lift - pitch + turn
      u2: lift + roll - turn
      u3: lift + pitch + turn
      u4: lift - roll - turn
  rotor:
    like: healthy
    faults: {rotor2: {at: 200, size: -0.1}}
    expect: {fault: rotor2, within: 20}
  gyro:
    like: healthy
    faults: {gyro_x_bias: {at: 200, size: 0.1}}
    expect: {fault: gyro_x_bias, within: 20}
  compass:
    like: healthy
    faults: {compass_stuck: {at: 200}}
    expect: {fault: compass_stuck, within: 50}
