"""A stored kernel is never stale, and is found wherever it can be read."""

import os
import pkgutil
import shutil
import subprocess
import sys
import textwrap
from importlib import import_module

import pytest
from numba.extending import is_jitted

import d2d_gym

IMPORTS = """\
import os, pathlib, numba, numpy as np
from d2d_gym.support.compiled import kernel
def edit(name, old, new):
    path = pathlib.Path(name)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
def show(function, *arguments):
    print(function(*arguments), "loaded" if function.stats.cache_hits else "compiled")
"""
MODULES = {
    "limits": """
        from typing import NamedTuple
        RANGE_DB, OTHER_DB, UNUSED = 100.0, 10.0, 0
        class Pair(NamedTuple):
            low: float
            high: float
    """,
    "inner": """
        import limits
        from d2d_gym.support.compiled import kernel
        from limits import RANGE_DB
        @kernel
        def floor(): return DERIVED + limits.OTHER_DB + 1
        DERIVED = 2 * RANGE_DB
    """,
    "outer": """
        from d2d_gym.support.compiled import kernel
        from inner import floor
        @kernel
        def total(pair): return floor() + pair.low
    """,
    "simple": """
        from d2d_gym.support.compiled import kernel
        @kernel
        def twice(x): return 2 * x
        @kernel
        def ratio(a, b): return a / b
    """,
}
LOAD = "import inner, limits, outer\n"
TOTAL = "show(outer.total, limits.Pair(low=0.5, high=0.25))\n"
TWICE = "from simple import twice\nshow(twice, 2)\n"


class Project:
    """A user's modules, and an empty cache."""

    def __init__(self, folder):
        self.folder = folder
        self.cache = folder / "cache"

    def write(self, **modules):
        for name, source in modules.items():
            (self.folder / f"{name}.py").write_text(textwrap.dedent(source))

    def edit(self, name, old, new):
        path = self.folder / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def run(self, source, **variables):
        """What a new process prints."""
        self.write(script=IMPORTS + textwrap.dedent(source))
        env = os.environ | {"NUMBA_CACHE_DIR": str(self.cache), "NUMBA_BOUNDSCHECK": "0"} | variables
        done = subprocess.run(
            [sys.executable, "-B", "script.py"], cwd=self.folder, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path)
    project.write(**MODULES)
    return project


def test_a_kernel_follows_the_constants_kernels_and_tuples_that_it_imports(project):
    def after(name, old, new):
        project.edit(name, old, new)
        return project.run(LOAD + TOTAL)

    assert project.run(LOAD + TOTAL) == "211.5 compiled"
    assert after("limits.py", "10.0, 0", "10.0, 1") == "211.5 loaded", "no kernel reads it"
    assert after("limits.py", "100.0", "200.0") == "411.5 compiled"
    assert after("limits.py", "10.0", "20.0") == "421.5 compiled"
    assert after("inner.py", "+ 1", "+ 2") == "422.5 compiled"
    assert after("limits.py", "low: float\n    high", "high: float\n    low") == "422.5 compiled"


@pytest.mark.parametrize(
    ("edit", "total"), [(("outer.py", "+ pair.low", "- pair.low"), 210.5), (("inner.py", "+ 1", "+ 2"), 212.5)]
)
def test_an_edit_between_the_import_and_the_first_call_reaches_the_next_process(project, edit, total):
    assert project.run(f"{LOAD}edit{edit}\n{TOTAL}") == "211.5 compiled"
    assert project.run(LOAD + TOTAL) == f"{total} compiled"


def test_stale_bytecode_does_not_outlive_its_file(project):
    project.run("import py_compile\npy_compile.compile('inner.py')")
    path = project.folder / "inner.py"
    times = path.stat().st_atime_ns, path.stat().st_mtime_ns
    project.edit("inner.py", "+ 1", "+ 2")
    os.utime(path, ns=times)
    assert project.run(LOAD + TOTAL) == "211.5 compiled", "Python runs the old bytecode"
    next(project.folder.rglob("inner.*.pyc")).unlink()
    assert project.run(LOAD + TOTAL) == "212.5 compiled"


@pytest.mark.parametrize("caller", ["kernel", "numba.njit"])
def test_a_callee_that_was_compiled_with_an_old_constant_is_not_stored_under_the_new_one(project, caller):
    change = "limits.OTHER_DB = 20.0\n"
    assert project.run(f"{LOAD}{caller}(lambda: inner.floor())()\n{change}{TOTAL}") == "211.5 compiled"
    assert project.run(LOAD + change + TOTAL) == "221.5 compiled"


def test_a_constant_that_changes_during_compiling_is_not_stored_under_its_old_value(project):
    change = """
class Change(numba.core.event.Listener):
    def on_start(self, _): limits.OTHER_DB = 20.0
    def on_end(self, _): pass
numba.core.event.register("numba:compile", Change())
"""
    assert project.run(LOAD + change + TOTAL) == "221.5 compiled"
    assert project.run(LOAD + TOTAL) == "211.5 compiled"


@pytest.mark.parametrize(
    ("module", "old", "new"),
    [
        pytest.param(
            """
            import numba.extending
            def generate(context, builder, signature, arguments): return builder.add(*arguments)
            combine = numba.extending.intrinsic(lambda context, a, b: (a(a, b), generate))
            """,
            "builder.add",
            "builder.mul",
            id="intrinsic",
        ),
        pytest.param(
            """
            import numba.extending
            def combine(a, b): pass
            @numba.extending.overload(combine)
            def implementation(a, b): return lambda a, b: a + b
            """,
            "a + b",
            "a * b",
            id="overload",
        ),
        pytest.param("from numpy import add as combine", "add", "multiply", id="alias"),
        pytest.param(
            """
            from d2d_gym.support.compiled import kernel
            def scaled(scale): return kernel(lambda a, b: scale * a + b)
            combine = scaled(1)
            """,
            "scaled(1)",
            "scaled(2)",
            id="closure",
        ),
    ],
)
def test_a_kernel_follows_whatever_it_calls_in_another_file(project, module, old, new):
    project.write(other=module)
    source = "from other import combine\n@kernel\ndef result(a, b): return combine(a, b)\nshow(result, 2, 4)"
    assert project.run(source) == "6 compiled"
    project.edit("other.py", old, new)
    assert project.run(source) == "8 compiled"


def test_bounds_checks_hold_for_a_kernel_that_was_stored_without_them(project):
    source = """
        @kernel
        def third(values): return values[2]
        try: show(third, np.arange(3)[:2])
        except IndexError: print("refused")
    """
    assert project.run(source) == "2 compiled"
    assert project.run(source, NUMBA_BOUNDSCHECK="1") == "refused"
    assert project.run(source, NUMBA_NUM_THREADS="7") == "2 loaded", "a cache serves a machine with other cores"


def test_each_compiler_has_its_own_machine_code(project):
    assert project.run(TWICE) == "4 compiled"
    assert project.run(TWICE, NUMBA_OPT="0") == "4 compiled"
    assert project.run(TWICE, NUMBA_CPU_NAME="generic") == "4 compiled"
    assert project.run("import llvmlite\nllvmlite.__version__ += '.1'\n" + TWICE) == "4 compiled"


def test_an_edit_to_numbas_options_between_the_import_and_the_first_call_reaches_the_next_process(project):
    shutil.copytree(d2d_gym.__path__[0], project.folder / "d2d_gym", ignore=shutil.ignore_patterns("__pycache__"))
    source = "from simple import ratio\ntry: show(ratio, 1, 0)\nexcept ZeroDivisionError: print('refused')"
    edit = """edit("d2d_gym/support/compiled.py", '"error_model": "numpy"', '"error_model": "python"')\n"""
    assert project.run(edit + source) == "inf compiled"
    assert project.run(source) == "refused"


def test_a_filled_cache_is_read_where_nothing_can_be_written(project):
    """Permissions do not stop root, so a hook of the interpreter refuses every write, as a read-only mount would."""
    read_only = """
import errno, sys
def refuse_writes(event, arguments):
    if event in ("os.mkdir", "os.rename") or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
        raise OSError(errno.EROFS, "Read-only file system")
sys.addaudithook(refuse_writes)
"""
    assert project.run(read_only + TWICE) == "4 compiled"
    assert project.run(TWICE) == "4 compiled", "the hook let nothing be stored"
    assert project.run(read_only + TWICE + "print(twice(0.25))") == "4 loaded\n0.5"


def test_a_damaged_cache_is_replaced(project):
    project.run(TWICE)
    for path in project.cache.rglob("*.nbc"):
        os.truncate(path, 50)
    assert project.run(TWICE) == "4 compiled"
    project.run(TWICE)
    assert project.run(TWICE) == "4 loaded"


def test_nothing_is_stored_by_a_numba_that_would_choose_the_folder_itself(project):
    deaf = """
from numba.core.caching import CacheImpl
choose = CacheImpl.__init__
def choose_alone(self, function):
    numba.config.CACHE_LOCATOR_CLASSES = ""
    choose(self, function)
CacheImpl.__init__ = choose_alone
"""
    assert project.run(deaf + TWICE) == "4 compiled"
    assert not list(project.folder.rglob("*.nbc"))


@pytest.mark.parametrize("package", ["d2d_gym", "d2d_baselines", "d2d_agents"])
def test_every_kernel_of_ours_can_be_stored(package):
    found = pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
    found = [each for each in found if ".marl." not in each.name]  # they need extras, and have no kernels
    kernels = {value for each in found for value in vars(import_module(each.name)).values() if is_jitted(value)}
    assert kernels
    assert [kernel for kernel in kernels if kernel.source.fingerprint(()) is None] == []
