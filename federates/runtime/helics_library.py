"""The C functions of HELICS that the driver calls, from the library that the `helics` package installs.

Importing that package parses HELICS's whole C header, which is a quarter of each federate's start.
"""

import atexit
import ctypes
import os
import sys
from collections.abc import Callable
from ctypes import POINTER, byref, c_char_p, c_double, c_int, c_int32, c_void_p
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from federates.runtime.failure import RunError

FLAG_UNINTERRUPTIBLE = 1
LOG_LEVEL_NO_PRINT = -4
PROPERTY_INT_LOG_LEVEL = 271
HANDLE_OPTION_CONNECTION_OPTIONAL = 402

_FILE = {"win32": "helics.dll", "darwin": "libhelics.dylib"}.get(sys.platform, "libhelics.so")


class HelicsError(RuntimeError):
    """A call has failed. The message is HELICS's own."""


class _Status(ctypes.Structure):
    _fields_ = (("error_code", c_int32), ("message", c_char_p))


HANDLE, TEXT, BYTES, STATUS = c_void_p, c_char_p, c_void_p, POINTER(_Status)

# The result, and then the arguments, as `helics_api.h` declares them. Callers leave out the STATUS.
PROTOTYPES: dict[str, tuple[Any, ...]] = {
    "BrokerDisconnect": (None, HANDLE, STATUS),
    "BrokerGlobalError": (None, HANDLE, c_int, TEXT, STATUS),
    "BrokerWaitForDisconnect": (c_int, HANDLE, c_int, STATUS),
    "CloseLibrary": (None,),
    "CoreGlobalError": (None, HANDLE, c_int, TEXT, STATUS),
    "CreateBroker": (HANDLE, TEXT, TEXT, TEXT, STATUS),
    "CreateFederateInfo": (HANDLE,),
    "CreateQuery": (HANDLE, TEXT, TEXT),
    "CreateValueFederate": (HANDLE, TEXT, HANDLE, STATUS),
    "FederateDisconnect": (None, HANDLE, STATUS),
    "FederateEnterExecutingMode": (None, HANDLE, STATUS),
    "FederateEnterInitializingMode": (None, HANDLE, STATUS),
    "FederateGetCore": (HANDLE, HANDLE, STATUS),
    "FederateGlobalError": (None, HANDLE, c_int, TEXT, STATUS),
    "FederateInfoSetCoreInitString": (None, HANDLE, TEXT, STATUS),
    "FederateInfoSetCoreTypeFromString": (None, HANDLE, TEXT, STATUS),
    "FederateInfoSetFlagOption": (None, HANDLE, c_int, c_int, STATUS),
    "FederateInfoSetIntegerProperty": (None, HANDLE, c_int, c_int, STATUS),
    "FederateRegisterGlobalTypePublication": (HANDLE, HANDLE, TEXT, TEXT, TEXT, STATUS),
    "FederateRegisterSubscription": (HANDLE, HANDLE, TEXT, TEXT, STATUS),
    "FederateRequestTime": (c_double, HANDLE, c_double, STATUS),
    "InputGetByteCount": (c_int, HANDLE),
    "InputGetBytes": (None, HANDLE, BYTES, c_int, POINTER(c_int), STATUS),
    "InputGetComplex": (None, HANDLE, POINTER(c_double), POINTER(c_double), STATUS),
    "InputGetDouble": (c_double, HANDLE, STATUS),
    "InputIsUpdated": (c_int, HANDLE),
    "InputSetOption": (None, HANDLE, c_int, c_int, STATUS),
    "PublicationPublishBytes": (None, HANDLE, BYTES, c_int, STATUS),
    "PublicationPublishString": (None, HANDLE, TEXT, STATUS),
    "QueryBrokerExecute": (TEXT, HANDLE, HANDLE, STATUS),
    "QueryExecute": (TEXT, HANDLE, HANDLE, STATUS),
    "QueryFree": (None, HANDLE),
}


def _open() -> ctypes.CDLL:
    """Looks where the package does, so that a user's own code in this process shares the library."""
    package = find_spec("helics")
    installs = [Path(package.origin).with_name("install")] if package and package.origin else []
    if chosen := os.environ.get("PYHELICS_INSTALL", os.environ.get("HELICS_INSTALL")):
        installs.insert(0, Path(chosen))
    files = (install / folder / _FILE for install in installs for folder in ("lib64", "lib", "bin"))
    # Conda's package leaves the library to the system's search path.
    file = next((str(file) for file in files if file.is_file()), _FILE)
    try:
        return ctypes.CDLL(file)
    except OSError as error:
        raise RunError(f"cannot load the library of the helics package: {error}") from None


def _bound(function: Any, result: Any, *arguments: Any) -> Callable[..., Any]:
    """The function takes `str` for its texts, and raises what it would put in its status."""
    function.restype, function.argtypes = result, arguments
    can_fail = STATUS in arguments

    def call(*values: Any) -> Any:
        encoded = [value.encode(errors="replace") if isinstance(value, str) else value for value in values]
        if not can_fail:
            return function(*encoded)
        status = _Status()
        answer = function(*encoded, byref(status))
        if status.error_code:
            raise HelicsError((status.message or b"").decode(errors="replace").strip())
        return answer

    return call


_library = _open()
helics = SimpleNamespace(
    **{name: _bound(_library[f"helics{name}"], *types) for name, types in PROTOTYPES.items()}
)
atexit.register(helics.CloseLibrary)
