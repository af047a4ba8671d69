title: The paper's tests, repeated
note: >-
  Section IV of Zhang, Wang and Khodayar's paper on graph-based faulted line identification, with its
  figures marked "printed". The locator gets one frame of the fault and none from before it, with errors of
  up to 1 % and 0.01 rad, and loads are up to 20 % off. Faults lie on the lines between μPMUs. The paper's
  μPMU buses and DG on the 34-node feeder are not known, so the subgraphs are ours. The method "paper" sets
  ε just above the smallest residual unless a row gives it. Its Step Two departs from the printed one, whose
  paths have no more measurements than unknowns.
scenario:
  feeder: ieee34
  pmus: {buses: [800, 828, 832, 840, 848], noise: paper}
  dg: [{bus: 844, kw: 150}, {bus: 822, kw: 50}, {bus: 860, kw: 100}]
  locator: {load_error: 0.2, line_error: 0}
frames: {before: 0, during: 1}
tap_error: 0
faults: {line: trunk, position: [0.25, 0.5, 0.75], resistance: 50}
cases: 1200

parts:
  - name: fig-5
    title: "Fig. 5: the faulted subgraph, LG on phase a, 100 Ω"
    note: The paper found the right subgraph in all its tests. G4 lies beyond our last μPMU.
    cases: 450
    faults: {type: LG, phases: a, resistance: 100}
    plot: zones
    sweep: &subgraphs
      faulted:
        G1: {faults.line: [L1, L2, L3, L5, L6, L7, L24, L9, L13]}
        G2: {faults.line: &g2 [L14, L15, L27, L25]}
        G3: {faults.line: [L16, L29, L17, L18, L30, L21, L19, L22, L23]}
        G4: {faults.line: [L32]}
      locator.method: [bayes, paper]
    reference: &always {name: printed, rows: [{right_zone: 100}]}

  - name: fig-6
    title: "Fig. 6: the faulted subgraph, LL on phases b and c, 50 Ω"
    cases: 450
    faults: {type: LL, phases: bc}
    plot: zones
    sweep: *subgraphs
    reference: *always

  - name: fig-7
    title: "Fig. 7: the paths' residuals, LL on phases b and c, 10 Ω, on branch 3-4"
    note: We take branch 3-4 to be the third line from the substation, L3, from 806 to 808.
    cases: 100
    faults: {line: L3, type: LL, phases: bc, resistance: 10}
    plot: paths
    sweep:
      locator.method: [bayes, paper]

  - name: table-3
    title: "Table III: fault types, 50 Ω"
    sweep:
      faults.type: [LG, LL, LLG, LLL]
      method:
        bayes: {}
        paper: {locator.method: paper}
        paper, ε 500: {locator.method: paper, locator.epsilon: 500}
    reference:
      name: printed
      rows:
        - {at: LG, exact: 94.50, neighbour: 4.67, largest_error: 2}
        - {at: LL, exact: 95.75, neighbour: 4.25, largest_error: 1}
        - {at: LLG, exact: 96.83, neighbour: 3.17, largest_error: 1}
        - {at: LLL, exact: 95.67, neighbour: 4.33, largest_error: 1}

  - name: table-4
    title: "Table IV: fault resistances, LL in G2"
    note: Our G2 has four lines, of which L25 is 3 m long and L15 is 158 m.
    faults: {line: *g2, type: LL}
    sweep:
      faults.resistance: [0, 10, 50, 100, 200]
      locator.method: [bayes, paper]
    reference:
      name: printed
      rows:
        - {at: 0, exact: 100, neighbour: 0, largest_error: 0}
        - {at: 10, exact: 94.67, neighbour: 5.33, largest_error: 1}
        - {at: 50, exact: 94.83, neighbour: 5.17, largest_error: 1}
        - {at: 100, exact: 100, neighbour: 0, largest_error: 0}
        - {at: 200, exact: 95.08, neighbour: 4.92, largest_error: 1}

  - name: fig-8
    title: "Fig. 8: high-impedance LG faults on branch 3-4"
    note: The paper's text gives only a bound, which stands here as its figure for every resistance.
    cases: 400
    faults: {line: L3, type: LG}
    sweep:
      faults.resistance: [100, 200, 500, 800, 1000]
      locator.method: [bayes, paper]
    reference: {name: "printed, at least", rows: [{exact: 88}]}

  - name: table-5
    title: "Table V: errors of up to 2 % and 0.02 rad, LG, 50 Ω"
    scenario:
      pmus: {noise: {magnitude: 0.00667, angle: 0.00667}}
    faults: {type: LG}
    sweep:
      locator.load_error: [0.1, 0.3, 0.5]
      locator.method: [bayes, paper]
    reference:
      name: printed
      rows:
        - {at: 0.1, exact: 94.67, largest_error: 1}
        - {at: 0.3, exact: 94.50, largest_error: 1}
        - {at: 0.5, exact: 94.42, largest_error: 1}

  - name: table-6
    title: "Table VI: thresholds, with the four fault types at 50 Ω"
    note: >-
      A path's residual passes a fixed ε only some lines after the fault, so a greater ε does worse here,
      where the paper's does better.
    scenario:
      locator: {method: paper}
    faults: {type: [LG, LL, LLG, LLL]}
    sweep:
      threshold:
        bayes: {locator.method: bayes}
        automatic: {}
        100: {locator.epsilon: 100}
        500: {locator.epsilon: 500}
        1000: {locator.epsilon: 1000}
        2000: {locator.epsilon: 2000}
    reference:
      name: printed
      rows:
        - {at: 100, exact: 88.69, neighbour: 10.35, largest_error: 2}
        - {at: 500, exact: 95.92, neighbour: 3.91, largest_error: 2}
        - {at: 1000, exact: 97.08, neighbour: 2.92, largest_error: 1}
        - {at: 2000, exact: 97.25, neighbour: 2.75, largest_error: 1}

  - name: table-7
    title: "Table VII: errors in the lines' impedances, LG in G2, 100 Ω"
    cases: 400
    faults: {line: *g2, type: LG, resistance: 100}
    sweep:
      locator.line_error: [0.02, 0.05, 0.1]
      locator.method: [bayes, paper]
    reference:
      name: printed
      rows:
        - {at: 0.02, exact: 100, neighbour: 0, largest_error: 0}
        - {at: 0.05, exact: 97.5, neighbour: 2.5, largest_error: 1}
        - {at: 0.1, exact: 95.5, neighbour: 3.25, largest_error: 2}

  - name: table-9
    title: "Table IX: the 123-node feeder, subgraphs G1, G3 and G5, 50 Ω"
    note: >-
      No method can reach the printed figures on these terms. A 50 Ω fault drops about 3 V along a typical
      line of this feeder, and the noise on each voltage is 8 V. The μPMU buses are inferred from the
      paper's Table VIII.
    scenario: &ieee123
      feeder: ieee123
      pmus: {buses: [149, 13, 67, 83, 300, 18, 250, 151]}
      dg: [{bus: 48, kw: 200}, {bus: 65, kw: 150}, {bus: 76, kw: 200}]
    cases: 300
    faults:
      line: [L115, L3, L7, L10, L67, L73, L76, L78, L80, L81, L82, L84, L19, L22, L24, L26, L30, L31, L32]
    sweep:
      faults.type: [LG, LL, LLG, LLL]
      method:
        bayes: {}
        paper: {locator.method: paper}
        paper, ε 2000: {locator.method: paper, locator.epsilon: 2000}
    reference:
      name: printed
      rows:
        - {at: LG, exact: 93.67, neighbour: 4.67, largest_error: 2}
        - {at: LL, exact: 95.67, neighbour: 4.33, largest_error: 1}
        - {at: LLG, exact: 96.33, neighbour: 3.67, largest_error: 1}
        - {at: LLL, exact: 96.0, neighbour: 4.0, largest_error: 1}

  - name: table-10-ieee34
    title: "Table X: time to locate, 34 nodes"
    note: The paper ran MATLAB on a 2.6 GHz i5. Ours is wall-clock time, so it grows on a busy machine.
    cases: 200
    plot: time
    sweep: *subgraphs
    reference:
      name: printed
      rows:
        - {at: G1, mean_ms: 14.28}
        - {at: G2, mean_ms: 13.50}
        - {at: G3, mean_ms: 14.72}
        - {at: G4, mean_ms: 9.98}

  - name: table-10-ieee123
    title: "Table X: time to locate, 123 nodes"
    scenario: *ieee123
    cases: 200
    plot: time
    sweep:
      faulted:
        G1: {faults.line: [L115, L3, L7, L10]}
        G3: {faults.line: [L67, L73, L76, L78, L80, L81, L82, L84]}
        G5: {faults.line: [L19, L22, L24, L26, L30, L31, L32]}
      locator.method: [bayes, paper]
    reference:
      name: printed
      rows:
        - {at: G1, mean_ms: 21.37}
        - {at: G3, mean_ms: 22.69}
        - {at: G5, mean_ms: 17.92}
