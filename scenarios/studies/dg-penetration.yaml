title: Protection as DG grows
note: >-
  The IEEE 34-node feeder keeps the devices that were coordinated with no DG, while DG grows from nothing to
  the peak load. The first two parts take the hard case: two solidly grounded machines. Within a part,
  every scheme meets the same faults at every share.
kind: protection
scenario:
  feeder: ieee34
  duration: 8  # after a recloser's first slow shot, and before its last reclose
  pmus: {buses: [800, 828, 832, 840, 848]}
  dg:
    - {bus: 824, kw: 500, type: synchronous, grounding: solid}
    - {bus: 848, kw: 500, type: synchronous, grounding: solid}
  protection: {coordinated: true}
cases: 32
faults: {line: all, resistance: {low: 0.1, high: 100}}
sweep:
  dg_share: [0, 0.25, 0.5, 0.75, 1]
  protection.scheme: [overcurrent, directional, locator]

parts:
  - name: permanent
    title: Permanent faults of every type on all lines, 0.1–100 Ω

  - name: temporary
    title: Temporary faults behind the fuses that a recloser should save, 0.1–100 Ω
    scenario: {duration: 4}
    cases: 14
    faults: {line: [L8, L10, L11, L12, L26, L28, L31], temporary: true}

  - name: milder
    title: Permanent faults, with half the DG in inverters and half in effectively grounded machines
    note: Only the full share is tried.
    scenario:
      dg:
        - {bus: 824, kw: 250, type: synchronous, grounding: effective}
        - {bus: 848, kw: 250, type: synchronous, grounding: effective}
        - {bus: 830, kw: 200}
        - {bus: 860, kw: 300}
    sweep:
      dg_share: [1]
