"""The kernels for CPUs: C++ in `src`, called through `jax.ffi`. Each has a JAX twin."""
