"""Cases in the YAML of SINTEF's SHOP, translated into ours."""
