"""The `jaxband` command. `main` and `parser` import no JAX, so that help is quick."""
