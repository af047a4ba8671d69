# A conductor on the ground: 1000 Ω draws about 14 A, far less than the load, so no overcurrent relay sees it.
feeder: ieee34
duration: 2.0
seed: 7
pmus:
  buses: [800, 828, 832, 840, 848]
dg:
  - {bus: 844, kw: 150}
faults:
  - {line: L16, position: 0.4, type: LG, phases: a, resistance: 1000, at: 0.6}
