fdigen: 1
name: wind_turbine
description: >-
  The 4.8 MW wind turbine benchmark (Odgaard, Stoustrup and Kinnaert 2009), above its rated wind.
  Each blade's pitch and both speeds have two sensors.
sample_time: 0.01
repeat: {i: 3, j: 2}    # blades, and twin sensors

parameters:
  wn: 11.11       # a pitch actuator's frequency and damping
  zeta: 0.6
  Jr: 55e6        # the rotor's and the generator's inertia and friction
  Jg: 390
  Br: 7.11
  Bg: 45.6
  K: 2.7e9        # the drive train's stiffness, damping, ratio and efficiency
  B: 775.49
  N: 95
  eta: 0.97
  alpha: 50       # the converter's bandwidth, and the generator's efficiency
  eta_g: 0.98
  R: 57.5
  rho: 1.225
inputs: [pitch_ref, torque_ref, wind]
signals:
  pitch$i_$j: {unit: deg}
  rotor_$j: {unit: rad/s}
  generator_$j: {unit: rad/s}
unknowns:
  gust: {initial: 0, std: 2, drift: 0.03}    # what the rotor feels beyond the anemometer's wind

let:
  v: wind + gust
  tip: wr*R/v
  beta: sum(i, b$i)/3
  shape: 1/(tip + 0.08*beta) - 0.035/(beta^3 + 1)
  Cq: 0.5176*(116*shape - 0.4*beta - 5)*exp(-21*shape)/tip + 0.0068
  wn$i: wn
  zeta$i: zeta
  wn2: wn + pressure_drop*(5.73 - wn)
  zeta2: zeta + pressure_drop*(0.45 - zeta)
  wn3: wn + air_in_oil*(3.42 - wn)
  zeta3: zeta + air_in_oil*(0.9 - zeta)

model:
  kind: ode
  states:
    b$i: {initial: pitch$i_1, std: 0.3}
    rate$i: {initial: 0, std: 2}
    wr: {initial: rotor_1, std: 0.03}
    wg: {initial: generator_1, std: 0.1}
    torsion: {initial: 0, std: 2e-3}
    tg: {initial: torque, std: 100}
  equations:
    b$i: rate$i
    rate$i: wn$i^2*(pitch_ref - b$i) - 2*zeta$i*wn$i*rate$i
    wr: (rho*pi*R^3*Cq*v^2/2 - K*torsion - (B + Br)*wr + B/N*wg)/Jr
    wg: (eta*(K*torsion + B*wr)/N - (eta*B/N^2 + Bg)*wg - tg)/Jg
    torsion: wr - wg/N
    tg: alpha*(torque_ref - tg)
  outputs:
    pitch$i_$j: b$i
    rotor_$j: wr
    generator_$j: wg
    torque: tg
    power: eta_g*wg*tg

noise:
  process: {rate$i: {std: 0.01}, wr: {std: 1e-4}, tg: {std: 1}}
  measurement:
    pitch$i_$j: {std: 0.2}
    rotor_$j: {std: 0.025}
    generator_$j: {std: 0.05}
    torque: {std: 90}
    power: {std: 1000}

faults:
  pitch1_stuck: {output: pitch1_1, effect: stuck}
  pitch2_gain: {output: pitch2_2, effect: gain}
  pitch3_stuck: {output: pitch3_1, effect: stuck}
  rotor_stuck: {output: rotor_1, effect: stuck}
  rotor_gain: {output: rotor_2, effect: gain}
  generator_gain: {output: generator_1, effect: gain}
  pressure_drop: {range: [0, 1]}
  air_in_oil: {range: [0, 1]}
  torque_offset: {input: torque_ref}

scenarios:
  healthy:
    samples: 400
    initial: {wr: 1.705, wg: 162, torsion: 1.4e-3, tg: 30200, b$i: 8}
    signals:
      wind: 15 + sin(t/2) + normal(0, 0.1)
      torque_ref: 4.8e6/(eta_g*162)
      pitch_ref: clip(8 + 4*(generator_2 - 162) + 2*sin(4*t), 0, 90)
  converter:
    like: healthy
    faults: {torque_offset: {at: 200, size: 2000}}
    expect: {fault: torque_offset, within: 10}
  pitch_sensor:
    like: healthy
    faults: {pitch1_stuck: {at: 200, value: 5}}
    expect: {fault: pitch1_stuck, within: 10}
  speed_sensor:
    like: healthy
    faults: {rotor_stuck: {at: 200}}
    expect: {fault: rotor_stuck, within: 50}
  hydraulics:
    like: healthy
    faults: {pressure_drop: {at: 200, size: 1}}
    expect: {fault: pressure_drop, within: 100}
