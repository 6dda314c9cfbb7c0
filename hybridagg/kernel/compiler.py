"""Turns the tracer's LLVM code into a function that Python can call.

Run as a module, it compiles the pickled source on standard input to standard output.
"""

import ctypes
import os
import pickle
import signal
import subprocess
import sys
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite.binding as llvm

LONG_SOURCE = 1_000_000
"""Characters of code that take LLVM about a second. It cannot be interrupted, so longer code is
compiled in a child process, which Ctrl-C ends."""

LLVM_LOCK = llvm.ffi.lib._lock
"""llvmlite holds this during each call into LLVM."""
if sys.platform != "win32":  # A child that was forked during a call would find it held for ever.
    os.register_at_fork(
        before=LLVM_LOCK.__enter__,
        after_in_parent=LLVM_LOCK.__exit__,
        after_in_child=LLVM_LOCK.__exit__,
    )

_unused_engines: list[Any] = []
"""The next compilation frees them. The garbage collector must not: it runs on any thread, under
any lock, and would wait there for `LLVM_LOCK`."""


class Module(NamedTuple):
    source: str
    arrays: int
    functions: list[str]
    """Those of the C library that it calls."""


def compile_step(code: Module) -> Callable[..., None]:
    """A function of the arrays' addresses and the number of particles. It releases the GIL.

    Raises an `OSError` where the system forbids executable memory, or lacks a function.
    """
    llvm.check_jit_execution()
    _unused_engines.clear()
    # The engine's module is empty, and belongs to LLVM's global context, which is never freed.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    for name in code.functions:
        if not llvm.address_of_symbol(name):
            raise OSError(f"the C library has no function {name}")
    emit = _object_code_from_child if len(code.source) > LONG_SOURCE else _object_code
    engine.add_object_file(llvm.ObjectFileRef.from_data(emit(code.source)))
    engine.finalize_object()
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * code.arrays, ctypes.c_int64)
    function = signature(engine.get_function_address("step"))
    weakref.finalize(function, _unused_engines.append, engine)  # It owns the machine code.
    return function


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), opt=1, jit=True
    )


def _object_code(source: str) -> bytes:
    with (
        _target_machine() as machine,
        llvm.create_context() as context,
        llvm.parse_assembly(source, context) as module,
    ):
        module.data_layout = str(machine.target_data)
        module.verify()
        return bytes(machine.emit_object(module))


def _object_code_from_child(source: str) -> bytes:
    # A pickle marks its own end. The pipe may stay open, if another thread forks meanwhile.
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps(source),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        check=False,
    )
    if child.returncode == -signal.SIGINT:
        raise KeyboardInterrupt
    if child.returncode:
        raise OSError(f"the compiler's process ended with status {child.returncode}")
    return child.stdout


if __name__ == "__main__":
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.stdout.buffer.write(_object_code(pickle.load(sys.stdin.buffer)))
