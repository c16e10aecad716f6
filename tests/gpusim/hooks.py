"""Puts an Api in place of the function tables of cuda.bindings, through which CuPy reaches CUDA."""

import atexit
import ctypes
import inspect
import os
import re
import threading
import traceback
from ctypes import c_char_p, c_int, c_size_t, c_void_p, py_object

from .records import NOT_INITIALISED, NOT_SUPPORTED, CudaError

_UNKNOWN = 999
_NEEDS_NO_CONTEXT = re.compile(r"Version|GetDevice|DeviceGet|GetCurrent|GetLastError|Destroy|Unload|Free")
_capsule_name = ctypes.PYFUNCTYPE(c_void_p, py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_new_capsule = ctypes.PYFUNCTYPE(py_object, c_void_p, c_void_p, c_void_p)(("PyCapsule_New", ctypes.pythonapi))
_keep_for_ever = ctypes.PYFUNCTYPE(None, py_object)(("Py_IncRef", ctypes.pythonapi))


class Hooks:
    def __init__(self, api):
        self.api = api
        self.lock = threading.RLock()  # the garbage collector may free memory in the middle of a call
        self.context_error = None  # the code with which calls fail that need a context
        self._failure = threading.local()
        self._started = self._forked = self._exiting = False
        atexit.register(setattr, self, "_exiting", True)
        os.register_at_fork(after_in_child=self._after_fork)

    def _after_fork(self):
        self.lock = threading.RLock()
        self._forked = self._started

    def _call(self, name, method, arguments):
        if self._exiting:
            return 0
        try:
            if self._forked:
                raise CudaError(NOT_INITIALISED, "CUDA does not work in a child forked after its first use")
            if method is None:
                raise CudaError(NOT_SUPPORTED, f"{name} is not simulated")
            if self.context_error and not _NEEDS_NO_CONTEXT.search(name):
                raise CudaError(self.context_error, f"{name} needs a context, and the device gives none")
            with self.lock:
                self._started |= "Version" not in name
                method(*arguments)
        except CudaError as error:
            self._failure.text = c_char_p(f"gpusim: {error}".encode())
            return error.code
        except BaseException:  # nothing can be raised through C
            self._failure.text = c_char_p(f"gpusim failed in {name}:\n{traceback.format_exc()}".encode())
            return _UNKNOWN
        return 0

    def _explain(self):
        return ctypes.cast(getattr(self._failure, "text", _ERROR_NAME), c_void_p).value

    def _function(self, name):
        if name.endswith(("GetErrorName", "GetErrorString")):
            text = (
                self._explain if name.endswith("String") else lambda: ctypes.cast(_ERROR_NAME, c_void_p).value
            )
            if name.startswith("cuda"):
                return ctypes.CFUNCTYPE(c_void_p)(text)
            store = ctypes.CFUNCTYPE(c_int, c_int, ctypes.POINTER(c_void_p))
            return store(lambda code, result: result.__setitem__(0, text()) or 0)
        method = getattr(self.api, name, None)
        parameters = inspect.signature(method).parameters.values() if method else ()
        types = [c_int if parameter.annotation is int else c_size_t for parameter in parameters]
        return ctypes.CFUNCTYPE(c_int, *types)(lambda *arguments: self._call(name, method, arguments))

    def install(self):
        from cuda.bindings import cydriver, cyruntime

        for table in (cyruntime.__pyx_capi__, cydriver.__pyx_capi__):
            for name, original in list(table.items()):
                if name.startswith("cu") or hasattr(self.api, name):
                    function = self._function(name)
                    _keep_for_ever((function, original))
                    table[name] = _new_capsule(ctypes.cast(function, c_void_p), _capsule_name(original), None)


_ERROR_NAME = c_char_p(b"CUDA error")
