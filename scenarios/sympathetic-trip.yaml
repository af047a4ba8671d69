# A fault behind fuse f810, near the substation. A grounded machine at the far end feeds it back through
# recloser r832, which trips.
feeder: ieee34
duration: 5.0
seed: 7
pmus:
  buses: [800, 828, 832, 840, 848]
dg:
  - {bus: 848, kw: 1000, type: synchronous, grounding: solid}
faults:
  - {line: L4, type: LG, resistance: 15, at: 0.6}
protection:
  coordinated: true
  scheme: overcurrent
