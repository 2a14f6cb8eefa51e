"""The user's code, sites and traces, as files that travel with a trial to its worker."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from d2d_gym.errors import InputError, spelt
from d2d_gym.radio.scenario import with_function_names
from d2d_gym.radio.sites.site_file import SHIPPED
from d2d_gym.support.users_code import file_of, root_of
from d2d_gym.tasks.presets import PRESETS, SHIPPED_IDS, known_id

from .fingerprint import AGENTS, CORE, digest, fingerprint, places_of
from .trial import Method

MAX_CODE_BYTES = 20_000_000


def shipped_code(module: str) -> tuple[str, dict[str, bytes]] | None:
    """The name of a user's module or file in a worker, and the files it needs. None for an installed module."""
    if (file := file_of(module)) is None:
        return None
    root, parts = root_of(module, file)
    return file.relative_to(root).as_posix() if module.endswith(".py") else module, _code_in(root.resolve(), parts[0])


def _code_in(folder: Path, top: str) -> dict[str, bytes]:
    """The Python files that a module in `folder` could import from there, less any copy of our own packages."""
    ours = {place for package in (*CORE, AGENTS) for place in places_of(package)}
    packages = {path.parent for path in folder.glob("*/__init__.py")} | {folder / top}
    paths = [*folder.glob("*.py"), *(path for package in packages - ours for path in package.rglob("*.py"))]
    paths = [path for path in paths if path.is_file()]
    if sum(path.stat().st_size for path in paths) > MAX_CODE_BYTES:
        raise InputError(
            f"the Python files in {folder} pass the limit of {MAX_CODE_BYTES:,} bytes; "
            f"move {top} and the sweep file to a folder of their own"
        )
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def shipped_settings(settings: dict[str, Any], owner: str = "sweep") -> tuple[dict[str, Any], Method]:
    """The settings as a worker is to read them, and what they need there. Each `owner` has its files apart."""
    theirs, needs = dict(settings), Method("")
    for key in ("site", "trace"):
        if settings.get(key) is None or (key == "site" and spelt(settings[key], SHIPPED)):
            continue
        if (file := Path(settings[key]).expanduser()).is_file():  # a task's file may be one that the sweep replaces
            theirs[key] = f"{owner}-{key}/{file.name}"
            needs = together(needs, Method("", files={theirs[key]: file.read_bytes()}))

    def shipped(_key: str, module: str, name: str) -> str:
        nonlocal needs
        module, its_needs = _shipped_module(module)
        needs = together(needs, its_needs)
        return f"{module}:{name}"

    theirs = with_function_names(theirs, shipped)
    return theirs, needs


def shipped_id(text: str) -> tuple[str, dict[str, Any], Method]:
    """An id and the settings of a user's task as a worker is to read them, and what they need there."""
    env_id, module = known_id(text), text.rpartition(":")[0]
    if env_id in SHIPPED_IDS:
        return env_id, {}, Method("")
    if not module:
        raise InputError(f"workers must import the module that registers {env_id}; write env: MODULE:{env_id}")
    name, code = _shipped_module(module)
    preset, files = shipped_settings(_without_functions(PRESETS[env_id]), "task")
    return f"{name}:{env_id}", json.loads(json.dumps(preset, default=str)), together(code, files)


def _without_functions(settings: dict[str, Any]) -> dict[str, Any]:
    """A worker gets those from the task's module, and their text would differ from run to run."""
    plain = {key: value for key, value in settings.items() if not callable(value)}
    return {key: _without_functions(value) if isinstance(value, dict) else value for key, value in plain.items()}


def receive_task(text: str, preset: dict[str, Any]) -> str:
    """In a worker, register a user's task, point it at the copies of the files that it names, and return its id."""
    own = PRESETS[env_id := known_id(text)]
    for key, copy in preset.items():
        if isinstance(own.get(key), str | Path) and Path(own[key]).name == Path(str(copy)).name:
            own[key] = copy
    if preset.get("costs"):
        own["costs"] = own["costs"] | preset["costs"]
    return env_id


def _shipped_module(module: str) -> tuple[str, Method]:
    if code := shipped_code(module):
        return code[0], Method("", files=code[1])
    return module, Method("", packages=(module.split(".")[0],))


def together(method: Method, needs: Method) -> Method:
    """`method` with the files and packages of `needs` too."""
    if not (needs.files or needs.packages):
        return method
    for name in method.files.keys() & needs.files.keys():
        if method.files[name] != needs.files[name]:
            raise InputError(f"two different files named {name} would meet in one worker; rename one")
    files, packages = method.files | needs.files, (*method.packages, *needs.packages)
    prints = fingerprint(packages) if needs.packages else method.fingerprint
    return replace(method, files=files, packages=packages, fingerprint=prints, files_digest=digest(files))
