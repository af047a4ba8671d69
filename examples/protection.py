"""A protection federate of your own, which needs nothing but HELICS: it trips on the locator's report.

faultgraph run examples/own-protection.yaml &
python examples/protection.py [BROKER_PORT]
"""

import json
import sys

import helics as h

DURATION = 1.0  # s, as in the scenario
STEP = 1 / 120  # half a cycle
SLOT = 3e-6  # protection's place within a step
OPENING_TIME = 0.05

port = sys.argv[1] if len(sys.argv) > 1 else 23404
info = h.helicsCreateFederateInfo()
h.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
h.helicsFederateInfoSetCoreInitString(info, f"--broker_address=127.0.0.1 --brokerport={port}")
h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
federate = h.helicsCreateValueFederate("protection", info)
reports = h.helicsFederateRegisterSubscription(federate, "locator/report", "")
commands = h.helicsFederateRegisterGlobalTypePublication(federate, "protection/commands", "string", "")
h.helicsFederateEnterExecutingMode(federate)

trip_at = None
for step in range(round(DURATION / STEP) + 1):
    time = step * STEP
    h.helicsFederateRequestTime(federate, time + SLOT)
    if h.helicsInputIsUpdated(reports):
        report = json.loads(h.helicsInputGetString(reports))
        print(f"{time:.3f} s: a fault on {report['line']}")
        trip_at = trip_at or time + OPENING_TIME
    if trip_at and trip_at - STEP / 2 < time <= trip_at + STEP / 2:
        message = {"time": time, "commands": [{"device": "cb1", "action": "open"}]}
        h.helicsPublicationPublishString(commands, json.dumps(message))
h.helicsFederateDisconnect(federate)
