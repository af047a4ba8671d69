# A conductor on the ground draws less than the pickup of any relay.
feeder: ieee34
duration: 5.0
seed: 7
pmus:
  buses: [800, 828, 832, 840, 848]
faults:
  - {line: L14, position: 0.6, type: LG, phases: b, resistance: 600, at: 0.6}
protection:
  coordinated: true
  scheme: overcurrent
