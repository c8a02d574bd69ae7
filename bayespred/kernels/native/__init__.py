"""The kernels for CPUs: C++ in `src` and `include`, behind `jax.ffi`. Each has a JAX twin."""
