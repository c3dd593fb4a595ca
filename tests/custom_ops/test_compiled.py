import os
import subprocess
import sys
import textwrap

import numba
from numba.core.registry import cpu_target

from laborzoo.custom_ops import compiled
from laborzoo.custom_ops.kernel_op import KernelOp
from laborzoo.step_methods.burdett_mortensen import basic


def test_a_cached_kernel_is_stamped_with_the_source_of_the_kernels_it_calls():
    """This leans on Numba's internals, so it must fail loudly if they move."""
    stamp = basic.sweep._cache._impl.locator.get_source_stamp()
    assert compiled.source_digest(basic.__name__) in stamp


def test_the_stamp_follows_imports_at_any_remove_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "_ROOT", tmp_path)
    monkeypatch.setattr(compiled, "_source", compiled._source.__wrapped__)
    (tmp_path / "ops").mkdir()
    (tmp_path / "ops/top.py").write_text("from laborzoo.ops import (\n    other,\n    middle,\n)")
    (tmp_path / "ops/middle.py").write_text("from .bottom import x")

    def digest_with(name, source):
        (tmp_path / "ops" / name).write_text(source)
        return compiled.source_digest.__wrapped__("laborzoo.ops.top")

    assert digest_with("bottom.py", "x = 1") != digest_with("bottom.py", "x = 2")
    assert digest_with("unused.py", "x = 1") == digest_with("unused.py", "x = 2")


def test_a_new_function_is_found_without_a_scan_of_the_old_ones(monkeypatch):
    class Unscannable(set):
        def __iter__(self):
            raise AssertionError

    numba.njit(lambda: 0)()  # The engine begins with a module of its own.
    engine = cpu_target.target_context.codegen()._engine._ee
    modules = engine._modules
    monkeypatch.setattr(engine, "_modules", Unscannable(modules))
    try:
        assert numba.njit(lambda x: x + 17)(1) == 18
    finally:
        modules.update(set.__iter__(engine._modules))


def test_a_users_op_is_not_served_from_the_cache():
    class Twice(KernelOp):
        kernel = staticmethod(numba.njit(lambda x: 2 * x))

    assert compiled.cache_key(Twice(), ()) is None


def test_without_a_writable_folder_it_works_and_says_so_once(tmp_path):
    """Nobody can make a folder inside a file. The package's own folder is barred by hand."""
    (blocked := tmp_path / "file").touch()
    script = """
        from numba.core import caching

        def refuse(self):
            raise PermissionError

        caching.InTreeCacheLocator.ensure_cache_path = refuse
        import laborzoo as lz
        import pymc as pm

        r = lz.custom_ops.reservation_wage(pm.Exponential.dist(1), -0.66, 0.3, 0.9)
        print(f"{r.eval():.6f}")
    """
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked / "home"))
    result = subprocess.run(
        [sys.executable, "-W", "always", "-c", textwrap.dedent(script)],
        env=os.environ | folders | {"PYTENSOR_FLAGS": ""},
        capture_output=True,
        text=True,
    )
    assert result.stdout.strip() == "0.691808", result.stderr
    assert result.stderr.count("no writable folder") == 1
