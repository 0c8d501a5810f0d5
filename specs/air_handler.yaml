fdigen: 1
name: air_handler
description: >-
  An air handler's mixing box and cooling coil, as static heat balances. The fan is off at night.
sample_time: 60

parameters:
  cp: 1.006       # air, kJ/(kg K)
  cw: 4.18        # water, kJ/(kg K)
  UA: 9           # the coil, kW/K
  water: 2.5      # through the open valve, kg/s
  fan_heat: 0.8   # K
inputs: [T_outside, T_return, T_water, damper, valve, air, fan]
signals:
  damper: {range: [0, 1]}
  valve: {range: [0, 1]}
  air: {unit: kg/s}
  T_mixed: {unit: °C}
  T_supply: {unit: °C}

let:
  fresh: 0.1 + 0.8*damper
  mixed: fresh*T_outside + (1 - fresh)*T_return
  Ca: cp*air
  Cw: cw*water*clip(valve + leak, 0, 1)
  Cmin: min(Ca, Cw)
  ratio: Cmin/max(Ca, Cw)
  decay: exp(-UA/Cmin*(1 - ratio))
  cooling: (1 - decay)/(1 - ratio*decay)*Cmin*(mixed - T_water) if Cw > 0 else 0

model:
  kind: static
  outputs:
    T_mixed: mixed if fan else T_return
    T_supply: mixed - cooling/Ca + fan_heat if fan else T_return

noise:
  measurement: {T_mixed: {std: 0.15}, T_supply: {std: 0.15}}

faults:
  damper_stuck: {input: damper, effect: stuck, range: [0, 1]}
  leak: {range: [0, 1]}
  fouling: {parameter: UA, effect: gain, range: [-1, 0]}
  mixed_bias: {output: T_mixed}
  supply_bias: {output: T_supply}
  supply_stuck: {output: T_supply, effect: stuck}

scenarios:
  healthy:    # a morning from 8:00
    samples: 300
    signals:
      fan: k >= 20
      T_outside: 19 - 8*cos(2*pi*(t/3600 + 5)/24)
      T_return: 23
      T_water: 6
      air: fan*(4 + sin(t/1500))
      damper: fan*(0.6 + 0.3*sin(t/900) if T_outside < 21 else 0.1)
      valve: fan*clip(0.03*(T_outside - 17) + 0.3*sin(t/900), 0, 1)
  leaking:    # while the valve is shut
    like: healthy
    faults: {leak: {at: 55, size: 0.1}}
    expect: {fault: leak, within: 30}
  fouled:
    like: healthy
    faults: {fouling: {at: 200, size: -0.3}}
    expect: {fault: fouling, within: 30}
  damper:
    like: healthy
    faults: {damper_stuck: {at: 60}}
    expect: {fault: damper_stuck, within: 30}
  frozen:
    like: healthy
    faults: {supply_stuck: {at: 200}}
    expect: {fault: supply_stuck, within: 30}
