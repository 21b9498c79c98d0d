"""The functions of `jaxcone.vmf`."""
