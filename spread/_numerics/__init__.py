"""Pure JAX numerical methods. Nothing here knows ecology or touches a file."""
