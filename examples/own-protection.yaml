# The protection role is left to protection.py.
feeder: ieee34
duration: 1.0
pmus:
  buses: [800, 828, 832, 840, 848]
faults:
  - {line: L14, position: 0.6, type: LG, phases: b, resistance: 30, at: 0.6}
protection:
  devices:
    - {name: cb1, type: breaker, line: L1}
federation:
  external: [protection]
