"""Runs a command as a shell would: as the foreground job of the terminal on standard input.

Usage: shell.py PID_FILE COMMAND... It must be started as a session's leader. Without it the job's process
group would be an orphan, to which the system sends no Ctrl-Z.
"""

import fcntl
import os
import signal
import subprocess
import sys
import termios
from pathlib import Path


def main() -> None:
    fcntl.ioctl(0, termios.TIOCSCTTY, 0)
    job = subprocess.Popen(sys.argv[2:], process_group=0)
    os.tcsetpgrp(0, job.pid)
    signal.signal(signal.SIGHUP, lambda *_: os.killpg(job.pid, signal.SIGHUP))
    Path(sys.argv[1]).write_text(f"{job.pid}\n")
    code = job.wait()
    os._exit(code if code >= 0 else 128 - code)


if __name__ == "__main__":
    main()
