"""The method `sited`: weighted discs for each converter."""
