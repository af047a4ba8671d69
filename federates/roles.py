"""Builds the federate that plays a role. Each imports only what its own role needs."""

from federates.case import Case
from federates.federate import Federate


def build(role: str, case: Case) -> Federate:
    scenario, utility = case.scenario, case.utility
    if role == "grid":
        from federates.grid import Grid

        return Grid(case)
    if role == "pmu":
        from federates.pmu.federate import Pmu

        return Pmu(utility, scenario.pmus, scenario.seed, scenario.grid.frequency_offset)
    if role == "dg":
        from federates.dg.federate import DgFleet

        return DgFleet(utility)
    if role == "locator":
        from federates.locator import LocatorFederate

        return LocatorFederate(utility)
    from federates.protection.federate import ProtectionFederate

    return ProtectionFederate(utility)
