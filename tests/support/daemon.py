"""The real daemon as a process, a pseudo-terminal to feed it, and mosquitto_sub to hear it."""

import contextlib
import json
import os
import resource
import select
import subprocess
import threading
import time
import tty
from pathlib import Path
from typing import NamedTuple

from tests.support.programs import TRIBLUE, need, wait_for

# A prelude for the daemon: each SIGUSR1 sets its clock, a day ahead and three days back in turn.
STEPPING_CLOCK = """
import itertools, signal, time
real, steps_s, offset_s = time.time, itertools.cycle([86_400, -3 * 86_400]), [0]
time.time = lambda: real() + sum(offset_s)
signal.signal(signal.SIGUSR1, lambda *_: offset_s.append(next(steps_s)))
"""


class Terminal:
    """A pseudo-terminal behind a link, as under /dev/serial/by-id. It can be unplugged and plugged in."""

    def __init__(self, link):
        self.path = Path(link)
        self._ends = ()

    def plug(self):
        self._ends = self._master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(self._master, False)
        self.device = os.ttyname(slave)
        draft = self.path.with_suffix(".new")
        draft.symlink_to(self.device)
        draft.replace(self.path)

    def unplug(self):
        self.path.unlink(missing_ok=True)
        ends, self._ends = self._ends, ()
        for end in ends:
            os.close(end)

    def write(self, data, timeout_s=120):
        """As fast as the reader takes it."""
        view = memoryview(data)
        while view:
            assert select.select([], [self._master], [], timeout_s)[1], "the daemon stopped reading the port"
            with contextlib.suppress(BlockingIOError):
                view = view[os.write(self._master, view[:65536]) :]

    def offer(self, data):
        """As a receiver writes: what does not fit is lost."""
        with contextlib.suppress(BlockingIOError):
            os.write(self._master, data)

    @contextlib.contextmanager
    def streaming(self, chunks, pause_s=0.1):
        """Writes on in the background. While nobody reads, it waits."""
        stop, self.chunks_streamed = threading.Event(), 0

        def write():
            rest = b""
            while not stop.wait(pause_s):
                rest = rest or next(chunks)
                with contextlib.suppress(BlockingIOError):
                    while rest:
                        rest = rest[os.write(self._master, rest) :]
                    self.chunks_streamed += 1

        thread = threading.Thread(target=write)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def received(self):
        with contextlib.suppress(BlockingIOError):
            return os.read(self._master, 65536)
        return b""

    def __enter__(self):
        self.plug()
        return self

    def __exit__(self, *_):
        self.unplug()


class Daemon:
    """`triblue run` with its state in `folder`. It can be started again. `prelude` is Python to run first."""

    def __init__(self, folder, *arguments, prelude=None, env=None, http="off"):
        self.state = folder / "state"
        self._log = folder / "daemon.log"
        program = TRIBLUE
        if prelude:
            program = [TRIBLUE[0], "-c", f"{prelude}\nfrom triblue.cli.main import main\nmain()"]
        flags = ["--state-dir", self.state, *(["--http", http] if http else [])]
        self._command = [*program, "run", *map(str, (*arguments, *flags))]
        self._env = os.environ | (env or {})

    @property
    def log(self):
        return self._log.read_text()

    def start(self):
        with self._log.open("w") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, env=self._env)

    def wait_for_log(self, text, count=1):
        def seen():
            running = self.process.poll() is None
            found = self.log.count(text) >= count
            assert found or running, f"the daemon ended:\n{self.log}"
            return found

        wait_for(seen, f"{text!r} in the log", 120)

    @contextlib.contextmanager
    def full_disk(self):
        """The kernel refuses every write to a file, as on a full disk. That needs no privilege."""
        usual = resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, (0, usual[1]))
        try:
            yield
        finally:
            resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, usual)

    def stop(self):
        """Returns the seconds that it took."""
        began_s = time.monotonic()
        self.process.terminate()
        assert self.process.wait(30) == 0, self.log
        return time.monotonic() - began_s

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, failure, *_):
        self.kill()
        if failure:
            print(self.log)


class Heard(NamedTuple):
    topic: str
    retained: bool
    qos: int
    text: str

    @property
    def payload(self):
        return json.loads(self.text)


class Listener:
    """mosquitto_sub, by default on every topic. With a `client_id` its session persists, at QoS 1."""

    def __init__(self, folder, port, *options, client_id=None, mark_topic="mark", topics=("#",)):
        self._address = ["-h", "127.0.0.1", "-p", str(port), *map(str, options)]
        self._session = ["-c", "-i", client_id] if client_id else []
        self._path = folder / f"heard-{time.monotonic_ns()}.txt"
        self._mark_topic = mark_topic
        self._filters = [word for topic in topics for word in ("-t", topic)]
        self._heard, self._partial, self._marks = [], b"", 0

    def publish(self, topic, text, *options):
        program = need("mosquitto_pub", "mosquitto-clients")
        command = [program, *self._address, "-q", "1", "-t", topic, "-m", text, *options]
        subprocess.run(command, check=True, timeout=60)

    def sync(self):
        """Returns when it has heard all that the broker had."""
        self._marks += 1
        mark = f"{self._path.name} {self._marks}"

        def returned():
            self.publish(self._mark_topic, mark)
            time.sleep(0.1)
            return any(each.text == mark for each in self.heard(self._mark_topic))

        wait_for(returned, "mosquitto_sub")

    def heard(self, ending=""):
        *lines, self._partial = (self._partial + self._reader.read()).split(b"\n")
        for line in lines:
            topic, retained, qos, text = line.decode(errors="replace").split("\t", 3)
            self._heard.append(Heard(topic, retained == "1", int(qos), text))
        return [each for each in self._heard if each.topic.endswith(ending)]

    def payloads(self, ending):
        return [each.payload for each in self.heard(ending)]

    def wait_for_latest(self, ending, **fields):
        """The newest payload on the topic, once it has these fields."""

        def latest():
            payload = (heard := self.heard(ending)) and heard[-1].payload
            return payload and fields.items() <= payload.items() and payload

        return wait_for(latest, f"{ending} with {fields}", 120)

    def wait_for_more(self, ending, count=1):
        wanted = len(self.heard(ending)) + count
        wait_for(lambda: len(self.heard(ending)) >= wanted, f"{count} more of {ending}")

    def __enter__(self):
        program = need("mosquitto_sub", "mosquitto-clients")
        command = [program, *self._address, *self._session, "-q", "1", *self._filters, "-F", "%t\t%r\t%q\t%p"]
        with self._path.open("wb") as output:
            self.process = subprocess.Popen(command, stdout=output)
        self._reader = self._path.open("rb")
        try:
            self.sync()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._reader.close()
