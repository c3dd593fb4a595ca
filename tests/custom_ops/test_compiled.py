from laborzoo.custom_ops import compiled
from laborzoo.step_methods.koop import basic


def test_a_cached_kernel_is_stamped_with_the_source_of_the_kernels_it_calls():
    """This leans on Numba's internals, so it must fail loudly if they move."""
    assert compiled.source_digest() in basic.sweep._cache._impl.locator.get_source_stamp()


def test_the_stamp_follows_any_kernel_file(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "_KERNEL_FOLDERS", [tmp_path])
    digests = set()
    for source in ("x = 1", "x = 2"):
        (tmp_path / "kernel.py").write_text(source)
        digests.add(compiled.source_digest.__wrapped__())
    assert len(digests) == 2
