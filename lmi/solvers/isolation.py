"""Run a call in a child process that can be stopped, and whose crash is only an exception.

The child is a fresh interpreter, since forking a process with BLAS threads can deadlock. It serves one
call after another, so that a run of small solves pays for its start once.
"""

import contextlib
import ctypes
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Callable, Mapping
from typing import Any

from lmi.deadlines import seconds_left
from lmi.progress import report, reporting_to
from lmi.solvers.threads import one_thread_variables

_START = (
    "import sys; sys.path[:] = sys.argv[2:]; from lmi.solvers.isolation import serve; serve(int(sys.argv[1]))"
)
_READY = b"lmi child is ready\n"  # what the interpreter printed before this line is not a reply
_WATCH_SECONDS = 0.2
_local = threading.local()


class Crashed(RuntimeError):
    """The child process ended without an answer."""


class Child:
    """A process for calls whose function, arguments and result can be pickled.

    What it prints is dropped, unless it `talks`: then that goes to the standard error. `variables` are added to its
    environment.
    """

    def __init__(self, talks: bool = False, variables: Mapping[str, str] | None = None) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-u", "-c", _START, str(os.getpid()), *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if talks else subprocess.DEVNULL,
            env={**os.environ, **(variables or {})},
        )
        self.parent, self.ready = os.getpid(), False
        self.close = weakref.finalize(self, _stop, self.process, self.parent)

    def call(self, function: Callable[..., Any], *arguments: Any, timeout: float | None = None) -> Any:
        """Raises TimeoutError, Crashed, or what the function raised. Any interruption ends the child."""
        request, process = pickle.dumps((function, arguments)), self.process
        replies: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def exchange() -> None:
            """Messages of progress are text, and the answer comes last."""
            reply = None
            with contextlib.suppress(Exception):  # a missing reply is reported below
                if process.stdin and process.stdout:
                    self.ready = self.ready or any(line.endswith(_READY) for line in process.stdout)
                    process.stdin.write(request)
                    process.stdin.flush()
                    while isinstance(reply := pickle.load(process.stdout), str):
                        replies.put(reply)
            replies.put(reply if isinstance(reply, tuple) else None)

        deadline = math.inf if timeout is None else time.perf_counter() + timeout
        try:
            threading.Thread(target=exchange, daemon=True).start()
            while isinstance(reply := _next(replies, deadline), str):
                report(reply)
            if reply is None:
                self.close()
                raise Crashed(f"the process ended with code {process.returncode}")
        except BaseException:
            self.close()
            raise
        error, result = reply
        if error is not None:
            raise error
        return result


def _next(replies: "queue.SimpleQueue[Any]", deadline: float) -> Any:
    while (left := seconds_left(deadline)) > 0:
        with contextlib.suppress(queue.Empty):
            return replies.get(
                timeout=min(left, _WATCH_SECONDS)
            )  # on Windows, Ctrl-C is seen only between waits
    raise TimeoutError("stopped at the time limit")


def shared_child(talks: bool = False) -> Child:
    """This thread's child for solvers, started anew if the last one has ended."""
    children = vars(_local).setdefault("children", {})
    child = children.get(talks)
    if child is None or child.parent != os.getpid() or child.process.poll() is not None:
        child = children[talks] = Child(talks, one_thread_variables())
    return child


def _stop(process: "subprocess.Popen[bytes]", parent: int) -> None:
    if os.getpid() != parent:
        return
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        with contextlib.suppress(OSError):
            if pipe:
                pipe.close()


def end_with_parent(parent: int) -> None:
    """Have this process end when the process `parent` does, however that ends."""
    if sys.platform == "linux":  # the kernel can do it even while a solver holds the interpreter
        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG
    first = os.getppid()

    def watch() -> None:
        import psutil

        while os.getppid() == first and psutil.pid_exists(parent):
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def serve(parent: int) -> None:
    """The child's loop."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    end_with_parent(parent)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # solvers print
    replies.write(_READY)
    replies.flush()
    requests = os.fdopen(0, "rb")

    def send(reply: bytes) -> None:
        replies.write(reply)
        replies.flush()

    while requests.peek(1):
        try:
            function, arguments = pickle.load(requests)
            with reporting_to(lambda message: send(pickle.dumps(message))):
                reply = pickle.dumps((None, function(*arguments)))
        except Exception as error:
            reply = pickle.dumps((RuntimeError(f"{type(error).__name__}: {error}"), None))
        send(reply)
