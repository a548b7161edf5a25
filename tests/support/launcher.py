"""Runs each command in a fork of one process that has imported triblue, since imports outlast most commands.

The command has a process, pipes and an exit code of its own, as if it had been typed.
"""

import atexit
import gc
import json
import os
import pkgutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib import import_module

_MAX_REQUEST_BYTES = 200_000


def launch(arguments, cwd=None):
    """As `subprocess.run` with captured text, in our present environment."""
    request = json.dumps([arguments, os.path.abspath(cwd or "."), dict(os.environ)])  # noqa: PTH100
    readers, writers = zip(os.pipe(), os.pipe(), os.pipe(), strict=True)
    socket.send_fds(_launcher(), [request.encode()], writers)
    for writer in writers:
        os.close(writer)
    threads = ThreadPoolExecutor()  # a `with` would keep pytest from ending a test whose command hangs
    stdout, stderr, exit_code = threads.map(_read, readers)
    threads.shutdown()
    return subprocess.CompletedProcess(arguments, int(exit_code), stdout, stderr)


def _read(descriptor):
    with os.fdopen(descriptor) as pipe:
        return pipe.read()


@cache
def _launcher():
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        # Python chooses how to buffer by what its streams are at the start.
        command = [sys.executable, "-P", __file__, str(theirs.fileno())]
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, pass_fds=[theirs.fileno()]
        )
    atexit.register(process.communicate)
    atexit.register(ours.close)
    return ours


def _import_everything():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does before it imports numpy
    for name in "triblue_drivers", "triblue":
        for module in pkgutil.walk_packages(import_module(name).__path__, f"{name}."):
            if not module.name.endswith("__main__"):
                import_module(module.name)
    gc.freeze()


def _serve(requests):
    """Returns in each fork, which has become the command's process."""
    while True:
        request, writers, *_ = socket.recv_fds(requests, _MAX_REQUEST_BYTES, 3)
        if not request:
            sys.exit()
        stdout, stderr, exit_code = writers
        if not (pid := os.fork()):
            break
        os.write(exit_code, b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        for writer in writers:
            os.close(writer)
    os.dup2(stdout, 1)
    os.dup2(stderr, 2)
    for writer in writers:
        os.close(writer)
    sys.argv[1:], cwd, environment = json.loads(request)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)


if __name__ == "__main__":
    _import_everything()
    with socket.socket(fileno=int(sys.argv[1])) as connection:
        _serve(connection)
    import_module("triblue.__main__")
