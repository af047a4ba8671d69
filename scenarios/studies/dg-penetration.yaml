title: Protection as DG grows
note: >-
  The IEEE 34-node feeder keeps the devices that were coordinated with no DG. DG grows from nothing to the
  peak load, half of it in effectively grounded machines and half in inverters. Every scheme meets the same
  permanent faults, of every type, on all lines, at 0.1–50 Ω.
kind: protection
cases: 32
scenario:
  feeder: ieee34
  duration: 5.0
  pmus: {buses: [800, 828, 832, 840, 848]}
  dg:
    - {bus: 824, kw: 250, type: synchronous, grounding: effective}
    - {bus: 848, kw: 250, type: synchronous, grounding: effective}
    - {bus: 830, kw: 200}
    - {bus: 860, kw: 300}
  protection: {coordinated: true}
faults:
  line: all
  resistance: {low: 0.1, high: 50}
  at: 0.6
sweep:
  dg_share: [0, 0.2, 0.4, 0.6, 0.8, 1]
  protection.scheme: [overcurrent, directional, locator]
