import jax
import pytest


@pytest.fixture(autouse=True)
def quick_compilation(request):
    """Tests of the JAX envs compile much and run little."""
    of_jax_envs = request.path.parent.name == "functional" or hasattr(request.module, "functional")
    jax.config.update("jax_disable_most_optimizations", of_jax_envs)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
