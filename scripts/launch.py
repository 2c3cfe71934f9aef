"""The body of `./run`: brings `.venv` up to date, then becomes the command. It may use only the standard library."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

CHECKOUT = Path(__file__).resolve().parent.parent
VENV = CHECKOUT / ".venv"
PYTHON = VENV / "bin" / "python"
COMMAND = VENV / "bin" / "sketchstream"
# Written last, so that an interrupted install is taken up again.
STAMP = VENV / "installed-from"
KERNEL = CHECKOUT / "kernel"
# Has what the kernel was last built from, or tried to be. Beside it is the Rust that `./run kernel` has fetched.
KERNEL_STAMP, FETCHED_RUST = VENV / "kernel-from", VENV / "rust"
PIP = PYTHON, "-m", "pip", "install", "--disable-pip-version-check", "--quiet", "--constraint", "constraints.txt"
FETCH_RUST = (
    "from sketchstream.stack.conda import conda_package; print(conda_package('Rust', 'rust', '1', megabytes=385))"
)


def fingerprint() -> str:
    """Changes when an install would. The path counts, because an editable install records it."""
    inputs = [bytes(CHECKOUT), *((CHECKOUT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))]
    return hashlib.sha256(b"\0".join([*inputs, repr(sys.version_info[:2]).encode()])).hexdigest()


def is_current() -> bool:
    return PYTHON.exists() and COMMAND.exists() and STAMP.exists() and STAMP.read_text() == fingerprint()


@contextmanager
def install_lock() -> Iterator[int]:
    VENV.mkdir(exist_ok=True)
    with (VENV / "install.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print("Waiting for another ./run to finish installing", file=sys.stderr)
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield lock.fileno()


def install(lock: int) -> None:
    def succeeds(*argv: str | Path) -> bool:
        # The child shares the lock, which therefore holds if this process is killed and pip carries on.
        process = subprocess.run(argv, cwd=CHECKOUT, stdin=subprocess.DEVNULL, stdout=sys.stderr, pass_fds=[lock])
        return process.returncode == 0

    print(f"Installing Sketchstream and its dependencies into {VENV}", file=sys.stderr)
    wanted = fingerprint()
    STAMP.unlink(missing_ok=True)
    # pip takes a half-unpacked package for an installed one. INSTALLER is among the last files that it writes.
    for package in VENV.glob("lib/*/site-packages/*.dist-info"):
        if not (package / "INSTALLER").exists():
            shutil.rmtree(package)

    site_packages = VENV / "lib" / f"python{sys.version_info.major}.{sys.version_info.minor}" / "site-packages"
    if not (PYTHON.exists() and any(site_packages.glob("pip-*.dist-info"))):
        # Links to a Python that has been removed would stop venv from making new ones.
        for link in VENV.glob("bin/python*"):
            if not link.exists():
                link.unlink()
        if not succeeds(sys.executable, "-m", "venv", VENV):
            sys.exit(f"Cannot make {VENV}: see above. On Debian and Ubuntu, install the package python3-venv.")

    if not succeeds(*PIP, "--editable", ".[dev]"):
        sys.exit(f"pip failed: see above. Check that it can reach a package index. To start afresh, delete {VENV}.")
    # pip does this for all but an editable install. Under PYTHONDONTWRITEBYTECODE, every start would compile afresh.
    succeeds(PYTHON, "-m", "compileall", "-q", "sketchcore", "topologies", "services")
    STAMP.write_text(wanted)


def with_rust() -> dict[str, str] | None:
    """The environment in which to build the kernel, or None if there is no Rust."""
    # Or maturin would download a Rust of its own.
    env = os.environ | {"MATURIN_NO_INSTALL_RUST": "1", "PIP_CONSTRAINT": "constraints.txt"}
    if (fetched := FETCHED_RUST / "bin").exists():
        env["PATH"] = os.pathsep.join([str(fetched.resolve()), env.get("PATH", "")])
        # A machine with no C compiler has no linker either. conda-forge's comes with its Rust.
        for linker in [] if shutil.which("cc") else fetched.resolve().glob("*-conda-linux-gnu-cc"):
            env[f"CARGO_TARGET_{linker.name.partition('-')[0].upper()}_UNKNOWN_LINUX_GNU_LINKER"] = str(linker)
    return env if shutil.which("cargo", path=env.get("PATH", "")) else None


def kernel_fingerprint() -> str:
    sources = sorted([*KERNEL.glob("*.toml"), *KERNEL.glob("src/*.rs")])
    return hashlib.sha256(b"\0".join([b"%d" % bool(with_rust()), *map(Path.read_bytes, sources)])).hexdigest()


def kernel_is_current() -> bool:
    is_unwanted = os.environ.get("SKETCHSTREAM_KERNEL", "").lower() == "off"
    return is_unwanted or (KERNEL_STAMP.exists() and KERNEL_STAMP.read_text() == kernel_fingerprint())


def build_kernel(lock: int) -> bool:
    """Builds the kernel if it can, and otherwise says how. Until something changes, it is not tried again unasked."""
    is_built, log = False, VENV / "kernel.log"
    if env := with_rust():
        print("Building the compiled kernel", file=sys.stderr)
        with log.open("w") as output:
            options: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
            is_built = not subprocess.run([*PIP, KERNEL], cwd=CHECKOUT, env=env, pass_fds=[lock], **options).returncode
    if not is_built:
        cause = f"It did not build: see {log}" if env else "Rust is not on the PATH"
        print(
            f"Going on without the compiled kernel. {cause}. `./run kernel` fetches Rust and builds it.",
            file=sys.stderr,
        )
    KERNEL_STAMP.write_text(kernel_fingerprint())
    return is_built


def fetch_and_build_kernel(lock: int) -> NoReturn:
    """The Rust on the PATH is tried first. It may be missing, or too old."""
    if not (with_rust() and build_kernel(lock)):
        fetched = subprocess.run([PYTHON, "-c", FETCH_RUST], stdout=subprocess.PIPE, text=True)
        if fetched.returncode:
            sys.exit("Cannot fetch Rust: see above. Install it some other way, and run this again.")
        FETCHED_RUST.unlink(missing_ok=True)
        FETCHED_RUST.symlink_to(fetched.stdout.strip())
        if not build_kernel(lock):
            sys.exit(1)
    os.execv(COMMAND, (COMMAND, "--version"))


def main(arguments: list[str]) -> None:
    try:
        if not (is_current() and kernel_is_current()) or arguments == ["kernel"]:
            with install_lock() as lock:
                if not is_current():
                    install(lock)
                if arguments == ["kernel"]:
                    fetch_and_build_kernel(lock)
                if not kernel_is_current():
                    build_kernel(lock)
    except KeyboardInterrupt:
        print("Interrupted. The next ./run finishes the install.", file=sys.stderr)
        sys.exit(130)
    except OSError as error:
        sys.exit(f"Cannot install into {VENV}: {error}. Check that the checkout is whole and writable.")
    if arguments[:1] == ["test"]:
        os.chdir(CHECKOUT)
        os.execv(PYTHON, (PYTHON, "-m", "pytest", "--numprocesses=auto", "--dist=loadfile", *arguments[1:]))
    os.execv(COMMAND, (COMMAND, *arguments))


if __name__ == "__main__":
    main(sys.argv[1:])
