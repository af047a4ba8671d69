# A temporary fault behind fuse f818. A grounded machine adds to the fuse's current, so it melts before
# the fast shot of recloser r850 can save it.
feeder: ieee34
duration: 5.0
seed: 7
pmus:
  buses: [800, 828, 832, 840, 848]
dg:
  - {bus: 824, kw: 1500, type: synchronous, grounding: solid}
faults:
  - {line: L10, position: 0.1, type: LG, temporary: true, at: 0.6}
protection:
  coordinated: true
  scheme: overcurrent
