"""The folder in which the command keeps compiled programs."""

import os


def keep_compiled_programs() -> None:
    """Turn on JAX's cache on disk. The process is the command's own, so no caller's setting is changed."""
    import jax
    import platformdirs

    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = platformdirs.user_cache_path("spread") / "compiled"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
