"""Our prototypes and constants, against the `helics` package's reading of HELICS's own header."""

import ctypes
import os
import subprocess
import sys

import pytest
from helics.capi import ffi, lib

from federates.runtime import helics_library as ours

KINDS = {
    "void": None,
    "int": ctypes.c_int,
    "double": ctypes.c_double,
    "char *": ctypes.c_char_p,
    "void *": ctypes.c_void_p,
    "int *": ctypes.POINTER(ctypes.c_int),
    "double *": ctypes.POINTER(ctypes.c_double),
    "HelicsError *": ours.STATUS,
}


@pytest.mark.parametrize("name", ours.PROTOTYPES)
def test_each_prototype_is_the_headers(name):
    declared = ffi.typeof(getattr(lib, f"helics{name}"))
    assert ours.PROTOTYPES[name] == tuple(KINDS[each.cname] for each in (declared.result, *declared.args))


def test_the_constants_and_the_status_are_the_headers():
    names = [name for name, value in vars(ours).items() if name.isupper() and isinstance(value, int)]
    assert names
    for name in names:
        assert getattr(ours, name) == getattr(lib, f"HELICS_{name}")
    status = ours.STATUS._type_
    assert ctypes.sizeof(status) == ffi.sizeof("HelicsError")
    for name, _ in status._fields_:
        assert getattr(status, name).offset == ffi.offsetof("HelicsError", name)


def test_a_failed_call_raises_the_librarys_own_message():
    with pytest.raises(ours.HelicsError, match="pigeon"):
        ours.helics.FederateInfoSetCoreTypeFromString(ours.helics.CreateFederateInfo(), "pigeon")


def test_a_users_code_in_the_same_process_shares_the_library():
    address = int(ffi.cast("uintptr_t", lib.helicsCreateFederateInfo))
    assert address == ctypes.cast(ours._library.helicsCreateFederateInfo, ctypes.c_void_p).value


def test_a_broken_installation_is_named(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / ours._FILE).write_text("no library")
    command = [sys.executable, "-c", "import federates.runtime.helics_library"]
    environment = os.environ | {"PYHELICS_INSTALL": str(tmp_path)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert "cannot load the library of the helics package" in done.stderr
