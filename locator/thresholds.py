"""The limits by which the default method decides, where several of its steps share them.

All are our own choices. What the method assumes of a feeder is in `priors.py`.
"""

# Probabilities and fits
SURE = 0.95  # the probability of a fault at which it is worth a trip
POSSIBLE = 0.01  # and at which it is worth an alarm
NEGLIGIBLE = 1e-6  # a line with less is not listed
SIGMAS = 4.5  # a value stands out from its noise; complex noise passes this once in 600 million values
HOPELESS = 20.0  # by this much a log weight trails the best, and no closer fit could make that up
WELL_FITTED = 0.5  # of the plausible χ², which is about what a true explanation leaves
GROSS = 4.0  # times the plausible χ²: a zone that far off has a wrong channel, or a switch that is open

# Shares of the greatest of several currents or voltages
DOMINANT = 0.5  # such a one surely takes part in the event
SLIGHT = 0.04  # and such a one surely does not

# Voltages, in per unit
LIVE = 0.7  # below this, loads and DG no longer hold their power
COLLAPSED = 0.5  # below this a phase is dead, or has a fault on it, however little current flows
NOTABLE = 0.01  # a change that is more than noise, or than one step of a 32-step regulator
SAME_LEVEL = 0.2  # by this much two nominal voltages may differ, and be one level

# A stream
FLICKER = 1.6  # the factor by which an arc's current may move, and be the same fault
FEW_FRAMES = 3  # so many show that a value holds still
INSTANT = 1e-4  # s; stamps so near each other are of one moment
