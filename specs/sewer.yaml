fdigen: 1
name: sewer
description: >
  A sewer's level gauge, predicted from its own past and from two gauges upstream (Ingimundarson
  et al. 2008, section 7). The structure is the paper's. Its recordings are not public, so the
  coefficients, the bounds and the storms here are made up, and all data is simulated.
sample_time: 300

inputs: [L47, L41]       # upstream levels, m

unknowns:                # the linear model holds near one flow only, so its coefficients drift
  storage: {initial: 0.6, bound: 0.2, drift: 0.001}
  from47: {initial: 0.25, bound: 0.15, drift: 0.001}
  from41: {initial: 0.15, bound: 0.15, drift: 0.001}

model:
  kind: regression
  outputs:
    L45: storage*L45[k-1] + from47*L47[k-1] + from41*L41[k-1]

noise:
  equation:
    L45: {bound: 0.02}

faults:
  gauge: {output: L45}
  blockage: {parameter: from47}

detector:
  method: set_membership

scenarios:
  simulated_storms:
    samples: 288
    initial: {L45: 0.3, L47: 0.3, L41: 0.2}
    signals:
      L47: 0.3 + 1.2*max(0, sin(k/12))^2 + uniform(-0.03, 0.03)
      L41: 0.2 + 0.9*max(0, sin(k/12 - 0.6))^2 + uniform(-0.03, 0.03)
  gauge_jumps:
    like: simulated_storms
    faults:
      gauge: {at: 90, size: 0.3}
    expect: {alarm: true, within: 0}
  blocked_branch:
    like: simulated_storms
    faults:
      blockage: {at: 95, size: -0.15}
    expect: {alarm: true, within: 1}
