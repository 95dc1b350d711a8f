"""What a command shows while it works."""

import os
import pty
import subprocess
import sys


def test_a_terminal_is_told_the_task_and_the_output_is_not():
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "symgrad", "derive", "bernoulli"]
    environment = os.environ | {"TERM": "xterm"}
    result = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=terminal, env=environment, check=True, timeout=120
    )
    os.set_blocking(screen, False)
    shown = os.read(screen, 4096)
    os.close(terminal)
    os.close(screen)
    assert b"Deriving bernoulli" in shown
    assert b"score" in result.stdout and b"Deriving" not in result.stdout
