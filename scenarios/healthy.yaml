# No fault: nothing should be detected, and nothing should move.
feeder: ieee34
duration: 5.0
seed: 7
pmus:
  buses: [800, 828, 832, 840, 848]
dg:
  - {bus: 844, kw: 150}
  - {bus: 822, kw: 50}
